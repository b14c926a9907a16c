"""A run's errors against the simulator's truth: as series over time, and as the figures of metrics.json."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from eyecell.cell.run_log import RunLog, table
from eyecell.evaluation.scores.metrics import Metric
from eyecell.geometry import planar, spatial
from eyecell.geometry.shaft import line_of
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.sim.sensors.microscope import CENTRE

BENT = 0.1e-3
"""Deflection from which the shaft counts as bent, after Ebrahimi et al., m."""


def retina_errors(log: RunLog) -> Array:
    """Time, error of the image's centre (px) and of the angle (rad). Lost frames count, with the pose they repeat."""
    pairs = log.paired(topics.RETINA_POSE, topics.TRUE_RETINA)
    first = next((truth.map_from_image for estimate, truth in pairs if estimate.tracking), np.eye(3))
    return table(
        ((truth.stamp, *retina_error(pose.map_from_image, truth.map_from_image, first)) for pose, truth in pairs), 3
    )


def retina_error(found: Array, truth: Array, first: Array) -> tuple[float, float]:
    """`first` is the true pose of the map's first frame."""
    real = np.linalg.solve(first, truth)
    shift = spatial.length(planar.apply(found, CENTRE) - planar.apply(real, CENTRE))
    return shift, planar.wrap(planar.angle_of(found) - planar.angle_of(real))


def pivot_deviations(log: RunLog) -> Array:
    """Time, and the distance from the true unbent shaft to the place on it where the pivot was last set."""
    truths = log[topics.TRUE_STATE]
    earlier = {truth.stamp: before for before, truth in itertools.pairwise(truths)}
    rows, registered, true_pivot = [], None, np.zeros(3)
    for pivot, truth in log.paired(topics.PIVOT, topics.TRUE_STATE):
        if registered is None or not np.array_equal(registered, pivot.value):
            # The controller takes the shaft from the last sample that it had.
            tip, axis = line_of(earlier.get(truth.stamp, truth).unbent)
            registered, true_pivot = pivot.value, tip + ((pivot.value - tip) @ axis) * axis
        rows.append((truth.stamp, spatial.shaft_distance(truth.unbent, true_pivot)))
    return table(rows, 2)


def tip_errors(log: RunLog) -> Array:
    """Time, error of the fused tip, error of kinematics alone, and the true deflection."""
    rows = []
    for tip, truth in log.paired(topics.TIP_STATE, topics.TRUE_STATE):
        guesses = (tip.position, tip.unbent[:3, 3], truth.unbent[:3, 3])
        rows.append((truth.stamp, *(spatial.length(guess - truth.tip) for guess in guesses)))
    return table(rows, 4)


def tracked_depths(log: RunLog) -> Array:
    """Time, and the tracked and true depth below the ILM, in each volume that gave one."""
    pairs = log.paired(topics.OCT_NEEDLE, topics.TRUE_STATE)
    return table(
        ((truth.stamp, needle.depth, truth.depth) for needle, truth in pairs if math.isfinite(needle.depth)), 3
    )


def held_depths(log: RunLog) -> Array:
    """Time, and the true depth and the depth asked for, at each step of the hold."""
    rows = [
        (truth.stamp, truth.depth, status.relative_depth * (truth.depth + truth.clearance))
        for status, truth in log.paired(topics.PROCEDURE_STATUS, topics.TRUE_STATE)
        if status.phase == "hold"
    ]
    return table(rows, 3)


def score_run(log: RunLog) -> list[Metric]:
    """A figure that the run has no data for is None."""
    _, shift, turn = retina_errors(log)
    _, fused, kinematic, deflection = tip_errors(log)
    fused, kinematic = fused[deflection > BENT], kinematic[deflection > BENT]
    _, tracked, true_depth = tracked_depths(log)
    _, held, asked = held_depths(log)
    truths, poses = log[topics.TRUE_STATE], log[topics.RETINA_POSE]
    forces = np.array([spatial.length(truth.sclera_force) for truth in truths])
    ratio = float(fused.mean() / kinematic.mean()) if len(fused) else None
    return [
        Metric("retina_rms_px", "Retina position, RMS", _of(_rms, shift), "px", 5),
        Metric("retina_rms_deg", "Retina angle, RMS", _of(_rms, np.degrees(turn)), "deg", 1),
        Metric("retina_lost_frames", "Frames lost", sum(not pose.tracking for pose in poses) if poses else None),
        Metric(
            "pivot_deviation_max_mm", "Pivot deviation, worst", _of(np.max, 1e3 * pivot_deviations(log)[1]), "mm", 1
        ),
        Metric(
            "needle_depth_error_max_um",
            "Tracked needle depth, worst",
            _of(np.max, 1e6 * abs(tracked - true_depth)),
            "µm",
            25,
        ),
        Metric(
            "held_depth_error_max_um",
            "Held depth against set depth, worst",
            _of(np.max, 1e6 * abs(held - asked)),
            "µm",
            25,
        ),
        Metric("tip_error_fused_mm", "Tip error while bent, fused", _of(np.mean, 1e3 * fused), "mm"),
        Metric(
            "tip_error_kinematics_mm", "Tip error while bent, kinematics alone", _of(np.mean, 1e3 * kinematic), "mm"
        ),
        Metric("tip_error_ratio", "Fused over kinematics alone", ratio, "", 0.25),
        Metric("sclera_force_max_mn", "Sclera force, highest", _of(np.max, 1e3 * forces), "mN"),
        Metric(
            "rpe_clearance_min_um",
            "Clearance over the RPE, least",
            _of(np.min, 1e6 * np.array([t.clearance for t in truths])),
            "µm",
        ),
        Metric("simulated_time_s", "Simulated time", truths[-1].stamp if truths else None, "s"),
    ]


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2))


def _of(statistic: Callable[[Array], float], values: Array) -> float | None:
    return float(statistic(values)) if len(values) else None
