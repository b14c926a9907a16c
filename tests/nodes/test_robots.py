"""The other robots, and a real arm's interface, on the live graph."""

import json

import pytest

from support.runs import LiveRun, read_bag

pytestmark = [pytest.mark.graph, pytest.mark.usefixtures("ros_environment")]

NO_IMAGING = ("camera:=external", "oct:=external", "--set", "sim.real_time_factor=0")


@pytest.mark.slow
def test_the_pivot_sweep_runs_on_micron_and_is_reported_beside_the_reference_method(tmp_path):
    with LiveRun(tmp_path, "pivot", "--robot", "micron", "--set", "pivot.ratios=[0.95]", *NO_IMAGING) as run:
        assert run.finish() == 0, run.output
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert (metrics["robot"], metrics["phase"]) == ("micron", "done")
    assert 0 < metrics["measured_deviation_max_mm"] < 0.05
    assert metrics["reference_deviation_max_mm"] > 0
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 2
    edges = {t.child_frame_id for m in read_bag(tmp_path / "bag", "/tf")["/tf"] for t in m.transforms}
    assert {"handle_x", "platform_yaw", "link_5"} <= edges


def test_a_ros2_control_arm_moves_only_when_enabled_and_is_held_when_the_controller_freezes(tmp_path, ros_environment):
    arguments = ["teleop", "arm:=ros2_control", "robot:=sher", "ros2_control.joints:=[a, b, c, d, e]", *NO_IMAGING]
    with LiveRun(tmp_path, *arguments) as run:
        run.wait_for("waiting for joint states")
        seen = run.finish_with_client("position_controller.py", ros_environment, run.nodes["rcm_controller"].pid)
    assert seen["moved"][1:] == pytest.approx([0, -0.03, 0, -0.5], abs=1e-6)
    assert (seen["commands_before_enable"], seen["silent_after_stop"], seen["silent_after_freeze"]) == (0, True, True)
    assert (seen["after_stop"], seen["setpoints_obeyed_after_stop"]) == ("FAULT", 0)
    assert seen["largest_step"] < 1e-3
    assert "Traceback" not in run.output
    assert json.loads((tmp_path / "metrics.json").read_text())["simulated"] is False
    assert read_bag(tmp_path / "bag", "/tool/forces")["/tool/forces"], "the simulated gratings follow the real arm"
