"""What a procedure did to the simulated retina, against what it planned. Places are in the eye's frame."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from eyecell.cell import CellSettings
from eyecell.cell.run_log import RunLog
from eyecell.errors import SettingsError
from eyecell.evaluation.scores.metrics import Metric
from eyecell.evaluation.scores.run import held_depth_error, highest_sclera_force, least_clearance
from eyecell.files.tool import load_tool
from eyecell.geometry import planar, spatial
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.robots.catalogue import load_robot
from eyecell.signals import RetinaPlan
from eyecell.sim.fundus import Fundus
from eyecell.sim.sensors.microscope import HEIGHT, WIDTH
from eyecell.sim.settings import CameraSettings
from eyecell.sim.simulator import Simulator

MAX_SCLERA_FORCE = 0.12
"""The force on the sclera that counts as harm, whatever the settings allow, N."""

_label_fundus = lru_cache(maxsize=2)(Fundus)


def true_fundus(camera: CameraSettings, side: str = "left") -> Fundus:
    """Returns the labels of the photograph. They are slow to make, and kept for every patient that shows it."""
    return _label_fundus(
        CameraSettings(**camera.model_dump(include={"photograph", "vessels", "fovea", "disc"})), side == "right"
    )


@dataclass(frozen=True)
class Outcome:
    fundus: Fundus
    plan: Array
    states: Array
    worked: Array
    """Where the tip was while it held or traced, or where the burns are."""
    meant: Array
    """Where each of the `worked` places should have been."""
    unaided: Array
    """Where a hand without the robot would have been, if its only errors were drift and tremor."""
    pierced: Array
    """The tip's places while it was under the ILM."""
    requested: Array | None = None
    """The place that the operator asked for."""

    def rms(self, places: Array) -> float | None:
        """Returns the RMS distance of `places` from `meant`, µm."""
        return 1e6 * math.sqrt(np.sum((places - self.meant) ** 2) / len(places)) if len(places) else None


def pierces(log: RunLog) -> bool:
    """Returns whether the run's procedure is one that asks for a depth in the retina."""
    return any(math.isfinite(status.relative_depth) for status in log[topics.PROCEDURE_STATUS][-1:])


def find_outcome(settings: CellSettings, log: RunLog) -> Outcome | None:
    """Returns None for a run that made no plan, or did not look at the simulated eye."""
    eyes = {round(eye.stamp * 1e6): eye.value for eye in log[topics.TRUE_EYE]}
    first = next((pose for pose in log[topics.RETINA_POSE] if pose.tracking and round(pose.stamp * 1e6) in eyes), None)
    has_plan = any(len(plan.places) for plan in log[topics.PLAN][-1:])
    if settings.devices.camera != "sim" or first is None or not has_plan:
        return None
    # The same seed gives the same calibration errors and the same hand.
    robot, tool = load_robot(settings.robot), load_tool(settings.tool)
    simulator = Simulator(settings.sim, robot, tool, settings.microscope, oct=False)
    plan, fundus = log[topics.PLAN][-1], true_fundus(settings.sim.camera, settings.sim.eye.side)
    image_from_retina = np.linalg.inv(settings.microscope.plane_from_image(WIDTH, HEIGHT) @ first.map_from_image)
    wanted = next((target.value[:2] for target in log[topics.REQUESTED_TARGET][-1:]), settings.procedure.target)
    pixels = planar.apply(image_from_retina, np.vstack([wanted, plan.places]))
    [requested], places = np.split(simulator.tissue_at(pixels, eyes[round(first.stamp * 1e6)]), [1])
    phases = {round(status.stamp * 1e6): status.phase for status in log[topics.PROCEDURE_STATUS]}
    rows = [
        (truth.stamp, phases.get(round(truth.stamp * 1e6)) in ("hold", "trace"), truth.depth > 0,
         *spatial.apply(spatial.invert(eye.value), np.add(truth.tip, [0, 0, min(truth.depth, 0)]))[:2])
        for truth, eye in log.paired(topics.TRUE_STATE, topics.TRUE_EYE)
    ]  # fmt: skip
    tips = np.reshape(rows, (-1, 5))
    times, worked = tips[tips[:, 1] > 0, 0], tips[tips[:, 1] > 0, 3:]
    if settings.scenario == "photocoagulation":
        burns = np.reshape([(burn.stamp, *burn.value[:2]) for burn in log[topics.TRUE_BURN]], (-1, 3))
        times, worked = burns[:, 0], burns[:, 1:]
    if settings.scenario == "tracing":
        meant = fundus.nearest_centreline(worked)
    else:
        meant = places[np.linalg.norm(worked[:, None] - places, axis=2).argmin(axis=1)]
    unaided = meant + simulator.hand_error(times)[:, :2]
    return Outcome(fundus, places, plan.states, worked, meant, unaided, tips[tips[:, 2] > 0, 3:], requested)


def score_procedure(settings: CellSettings, log: RunLog, outcome: Outcome | None) -> list[Metric]:
    score = {"injection": _score_injection, "tracing": _score_tracing, "photocoagulation": _score_burns}
    if settings.scenario not in score:
        raise SettingsError(f"the scenario {settings.scenario} needs a scorer of its own")
    return [*score[settings.scenario](settings, log, outcome), *score_safety(settings, log)]


def distance_from_request(outcome: Outcome | None) -> Metric:
    """Returns how far the planner and the cell together have taken the work from where the operator wanted it."""
    distance = None
    if outcome and outcome.requested is not None and len(outcome.worked):
        distance = 1e6 * spatial.length(outcome.worked.mean(axis=0) - outcome.requested)
    return Metric("from_requested_target_um", "Middle of the work from the place asked for", distance, "µm")


def _score_injection(settings: CellSettings, log: RunLog, outcome: Outcome | None) -> list[Metric]:
    aside = gap = None
    if outcome and len(outcome.worked):
        aside = 1e6 * float(np.linalg.norm(outcome.worked - outcome.meant, axis=1).max())
    if outcome and len(outcome.pierced):
        radius = load_tool(settings.tool).needle.tip_diameter / 2
        gap = 1e6 * float(outcome.fundus.to_wall(outcome.pierced).min() - radius)
    return [
        Metric("sideways_error_max_um", "Held tip beside its plan, worst", aside, "µm", 50),
        replace(held_depth_error(log), limit=15),
        Metric("vessel_gap_min_um", "From the needle to a vessel, least", gap, "µm", floor=0),
        Metric("pierced", "Pierced the ILM", int(any(truth.pierced for truth in log[topics.TRUE_STATE])), floor=0),
    ]


def _score_tracing(settings: CellSettings, log: RunLog, outcome: Outcome | None) -> list[Metric]:
    aided = unaided = None
    if outcome and len(outcome.worked):
        misses = outcome.unaided - outcome.fundus.nearest_centreline(outcome.unaided)
        aided, unaided = outcome.rms(outcome.worked), outcome.rms(outcome.meant + misses)
    return _aided_and_unaided("tracing", "Tip from the vessel's centreline", aided, unaided)


def _score_burns(settings: CellSettings, log: RunLog, outcome: Outcome | None) -> list[Metric]:
    aided = unaided = gap = burns = avoided = None
    if outcome:
        aided, unaided = outcome.rms(outcome.worked), outcome.rms(outcome.unaided)
        burns, avoided = len(outcome.worked), int(np.sum(outcome.states == RetinaPlan.AVOIDED))
    if outcome and burns:
        gap = 1e6 * float(outcome.fundus.to_wall(outcome.worked, wide_only=True).min() - settings.laser.diameter / 2)
    return [
        Metric("burns", "Burns", burns),
        Metric("avoided_places", "Places left out of the pattern", avoided),
        *_aided_and_unaided("burn", "Burn from its planned place", aided, unaided),
        Metric("vessel_gap_min_um", "From a burn's edge to a vessel of 30 µm or more, least", gap, "µm", floor=100),
    ]


def _aided_and_unaided(key: str, label: str, aided: float | None, unaided: float | None) -> list[Metric]:
    return [
        Metric(f"{key}_rms_um", f"{label}, RMS", aided, "µm"),
        Metric("unaided_rms_um", "  for the unaided hand", unaided, "µm"),
        Metric("error_ratio", "  aided over unaided", aided / unaided if aided and unaided else None, "", 0.25),
    ]


def score_safety(settings: CellSettings, log: RunLog) -> list[Metric]:
    """Returns the two figures that hold for any procedure: the sclera force, and the clearance over the RPE."""
    limit = 1e3 * min(settings.procedure.max_sclera_force, MAX_SCLERA_FORCE)
    return [replace(highest_sclera_force(log), limit=limit), replace(least_clearance(log), floor=0)]
