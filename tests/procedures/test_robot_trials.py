"""The pivot sweep, the steady hold and the sclera trial, in one process."""

import pytest

from eyecell.cell import load_settings
from eyecell.cell.closed_loop import ClosedLoop
from eyecell.evaluation.scores.pivot import score_sweeps
from eyecell.evaluation.scores.sclera import report_trial
from eyecell.evaluation.scores.steady import score_holds


def trial(scenario, robot):
    return load_settings(None, {"scenario": scenario, "robot": robot}.items())


@pytest.mark.parametrize(("robot", "degrees"), [("hybrid", 30), ("sher", 30), ("micron", 8)])
def test_each_robot_sweeps_at_full_speed_within_50_um_of_the_pivot(robot, degrees):
    settings = trial("pivot", robot)
    scores = {metric.key: metric.value for metric in score_sweeps(settings, ClosedLoop(settings).run())}
    assert degrees <= scores["sweep_deg"] < degrees + 0.5
    assert scores["sweep_rate_deg_s"] == pytest.approx(12, abs=0.1)
    assert 0 < scores["deviation_at_0.6_mm"] <= scores["measured_deviation_max_mm"] < 0.05


def test_micron_stops_tremor_and_a_point_fixture_steadies_the_hand_tenfold():
    scores = {metric.key: metric.value for metric in score_holds(ClosedLoop(trial("steady", "micron")).run())}
    assert scores["unaided_rms_um"] == pytest.approx(112, abs=1)
    assert scores["tremor_change_db"] < -20
    assert scores["fixture_rms_um"] < 12


def test_the_joint_filter_halves_the_error_of_the_papers_best_method():
    settings = trial("sclera", "sher")
    metrics, _, [table] = report_trial(settings, ClosedLoop(settings).run())
    scores = {metric.key: metric.value for metric in metrics}
    assert 2.5 < scores["tip_error_kinematics_mm"] < 3.5
    assert scores["tip_error_ratio"] < 0.1
    assert scores["tip_error_paper_ratio"] < 0.5
    assert scores["stiffness_error_percent"] < 5
    assert scores["ellipsoid_percent"] > 85
    assert len(table.rows) == 14
    assert all(float(total) < 0.6 for _, name, total, *_ in table.rows if name.startswith("KF"))
