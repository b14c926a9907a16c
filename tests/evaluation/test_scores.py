"""Known errors go in, and the scores must show them."""

import dataclasses

import numpy as np
import pytest

from eyecell.cell.run_log import RunLog
from eyecell.evaluation.scores.run import score_run
from eyecell.geometry import planar, spatial
from eyecell.messages import topics
from eyecell.signals import NeedleState, ProcedureStatus, RetinaPose, Stamped, TipState, Truth
from eyecell.sim.sensors.microscope import CENTRE

ZERO = np.zeros(3)
TRUTH = Truth(1.0, np.eye(4), ZERO, ZERO, np.zeros(2), np.zeros(2), 0.02, 100e-6, 150e-6, True)


def scores(*messages):
    return {metric.key: metric for metric in score_run(RunLog(messages))}


def retina(stamp, matrix, tracking=True):
    return RetinaPose(stamp, tracking, matrix, np.eye(3), 1.0, np.eye(4))


def test_a_lost_frame_counts_and_truth_is_taken_from_the_first_frame():
    start, moved = planar.rigid((50, 20)), planar.about(CENTRE, planar.rigid((6, 8), np.radians(2)))
    result = scores(
        (topics.RETINA_POSE, retina(1, np.eye(3))),
        (topics.TRUE_RETINA, retina(1, start)),
        (topics.RETINA_POSE, retina(2, np.eye(3), tracking=False)),
        (topics.TRUE_RETINA, retina(2, start @ moved)),
    )
    assert (result["retina_rms_px"].value, result["retina_rms_deg"].value) == pytest.approx((50**0.5, 2**0.5))
    assert (result["retina_rms_px"].verdict, result["retina_lost_frames"].value) == ("MISSED", 1)


def test_pivot_deviation_is_across_the_shaft_only():
    later = dataclasses.replace(TRUTH, stamp=3.0, unbent=spatial.transform([0.3e-3, 0.4e-3, 0.01]))
    states = [(topics.TRUE_STATE, truth) for truth in (TRUTH, dataclasses.replace(TRUTH, stamp=2.0), later)]
    result = scores(*states, (topics.PIVOT, Stamped(2.0, ZERO)), (topics.PIVOT, Stamped(3.0, ZERO)))
    assert result["pivot_deviation_max_mm"].value == pytest.approx(0.5)


def test_tip_error_counts_only_while_the_shaft_is_bent():
    def tip(stamp, x):
        return topics.TIP_STATE, TipState(stamp, np.array([x, 0, 0]), np.eye(3), np.eye(4), 0.02, np.zeros(2), 1.0)

    bent = dataclasses.replace(TRUTH, stamp=2.0, tip=np.array([1e-3, 0, 0]))
    result = scores((topics.TRUE_STATE, TRUTH), tip(1.0, 5e-3), (topics.TRUE_STATE, bent), tip(2.0, 0.7e-3))
    assert result["tip_error_ratio"].value == pytest.approx(0.3)


def test_both_the_tracked_and_the_held_depth_are_scored():
    needle = NeedleState(1.0, True, True, True, ZERO, ZERO, 0.0, 112e-6, 0.0, ZERO)
    status = ProcedureStatus(1.0, "injection", "hold", False, "", ZERO, 0.6)
    result = scores((topics.TRUE_STATE, TRUTH), (topics.OCT_NEEDLE, needle), (topics.PROCEDURE_STATUS, status))
    assert result["needle_depth_error_max_um"].value == pytest.approx(12)
    assert result["held_depth_error_max_um"].value == pytest.approx(50)


def test_a_figure_without_data_is_neither_met_nor_missed():
    assert {(metric.value, metric.verdict) for metric in scores().values()} == {(None, "")}
