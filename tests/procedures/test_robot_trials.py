"""The pivot sweep and the steady hold, in one process."""

import pytest

from eyecell.cell import load_settings
from eyecell.offline.closed_loop import ClosedLoop
from eyecell.offline.pivot_report import score_sweeps
from eyecell.offline.steady_report import score_holds


def trial(scenario, robot):
    return load_settings(None, {"scenario": scenario, "robot": robot, "camera": "external", "oct": "external"}.items())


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
