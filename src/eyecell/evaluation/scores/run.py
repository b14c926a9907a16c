"""A run's errors against the simulator's truth: as series over time, and as the figures of metrics.json."""

import itertools
import math
from typing import Any

import numpy as np

from eyecell.cell.run_log import RunLog, table
from eyecell.evaluation.scores.estimates import EstimateScorer, RetinaErrors, tip_error
from eyecell.evaluation.scores.metrics import Metric
from eyecell.geometry import spatial
from eyecell.geometry.shaft import line_of
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.topics import Topic

AGAINST_TRUTH: tuple[tuple[Topic[Any], Topic[Any]], ...] = (
    (topics.RETINA_POSE, topics.TRUE_RETINA),
    (topics.OCT_NEEDLE, topics.TRUE_STATE),
    (topics.TIP_STATE, topics.TRUE_STATE),
)


def retina_errors(log: RunLog) -> Array:
    """Returns the time, and the errors of the image's centre (px) and of the angle (rad)."""
    errors, pairs = RetinaErrors(), log.paired(topics.RETINA_POSE, topics.TRUE_RETINA)
    return table(((truth.stamp, *errors(pose, truth)) for pose, truth in pairs), 3)


def pivot_deviations(log: RunLog) -> Array:
    """Returns the time, and the distance from the true unbent shaft to the place on it where the pivot was last set."""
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
    """Returns the time, the error of the fused tip, the error of kinematics alone, and the true deflection."""
    pairs = log.paired(topics.TIP_STATE, topics.TRUE_STATE)
    return table(((truth.stamp, *tip_error(tip, truth)) for tip, truth in pairs), 4)


def tracked_depths(log: RunLog) -> Array:
    """Returns the time, and the tracked and true depth below the ILM, in each volume that gave one."""
    pairs = log.paired(topics.OCT_NEEDLE, topics.TRUE_STATE)
    rows = [(truth.stamp, needle.depth, truth.depth) for needle, truth in pairs if math.isfinite(needle.depth)]
    return table(rows, 3)


def held_depths(log: RunLog) -> Array:
    """Returns the time, and the true depth and the depth asked for, at each step of the hold."""
    rows = [
        (truth.stamp, truth.depth, status.relative_depth * (truth.depth + truth.clearance))
        for status, truth in log.paired(topics.PROCEDURE_STATUS, topics.TRUE_STATE)
        if status.phase == "hold"
    ]
    return table(rows, 3)


def score_run(log: RunLog) -> list[Metric]:
    """Returns the figures of the whole cell. One that the run has no data for has the value None."""
    estimates, truths, poses = _score_estimates(log), log[topics.TRUE_STATE], log[topics.RETINA_POSE]
    fused, kinematic = estimates["tip_error_fused_mm"], estimates["tip_error_kinematics_mm"]
    ratio = fused.value / kinematic.value if fused.value is not None and kinematic.value else None
    deviation = max((1e3 * pivot_deviations(log)[1]).tolist(), default=None)
    return [
        estimates["retina_rms_px"],
        estimates["retina_rms_deg"],
        Metric("retina_lost_frames", "Frames lost", sum(not pose.tracking for pose in poses) if poses else None),
        Metric("pivot_deviation_max_mm", "Pivot deviation, worst", deviation, "mm", 1),
        trocar_deviation(log),
        estimates["needle_depth_error_max_um"],
        held_depth_error(log),
        fused,
        kinematic,
        Metric("tip_error_ratio", "Fused over kinematics alone", ratio, "", 0.25),
        highest_sclera_force(log),
        least_clearance(log),
        Metric("simulated_time_s", "Simulated time", truths[-1].stamp if truths else None, "s"),
    ]


def held_depth_error(log: RunLog) -> Metric:
    _, held, asked = held_depths(log)
    worst = max((1e6 * abs(held - asked)).tolist(), default=None)
    return Metric("held_depth_error_max_um", "Held depth against set depth, worst", worst, "µm", 25)


def trocar_deviation(log: RunLog) -> Metric:
    """Unlike the pivot's deviation, this also counts a pivot in the wrong place, and an eye that has moved."""
    inserted = [truth for truth in log[topics.TRUE_STATE] if truth.insertion_depth > 0]
    worst = max((1e3 * spatial.shaft_distance(truth.unbent, truth.trocar) for truth in inserted), default=None)
    return Metric("trocar_deviation_max_mm", "Unbent shaft from the true trocar, worst", worst, "mm")


def highest_sclera_force(log: RunLog) -> Metric:
    force = max((1e3 * spatial.length(truth.sclera_force) for truth in log[topics.TRUE_STATE]), default=None)
    return Metric("sclera_force_max_mn", "Sclera force, highest", force, "mN")


def least_clearance(log: RunLog) -> Metric:
    clearance = min((1e6 * truth.clearance for truth in log[topics.TRUE_STATE]), default=None)
    return Metric("rpe_clearance_min_um", "Clearance over the RPE, least", clearance, "µm")


def _score_estimates(log: RunLog) -> dict[str, Metric]:
    scorer = EstimateScorer()
    for estimate_topic, truth_topic in AGAINST_TRUTH:
        for estimate, truth in log.paired(estimate_topic, truth_topic):
            scorer.add(truth_topic, truth, recorded=True)
            scorer.add(estimate_topic, estimate, recorded=False)
    return {metric.key: metric for metric in scorer.all_metrics()}
