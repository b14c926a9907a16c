"""An arm from its URDF on the live graph."""

import json

import numpy as np
import pytest

from eyecell.cell import load_settings
from eyecell.robots.catalogue import load_robot
from support.runs import LiveRun, read_bag
from support.urdf_arms import ARMS, urdf_settings

pytestmark = [pytest.mark.graph, pytest.mark.usefixtures("ros_environment")]

NO_IMAGING = ("camera:=external", "oct:=external", "--set", "sim.real_time_factor=0")


def test_ros2_control_drives_a_six_joint_arm_along_a_straight_line(tmp_path, ros_environment):
    settings = urdf_settings("six_joint").robot
    arm, mount = load_robot(settings), list(settings.simulated_mount)
    arguments = [f"robot:={settings.file}", f"robot.home:={list(settings.home)}", f"robot.mount:={mount}"]
    with LiveRun(tmp_path, "teleop", "arm:=ros2_control", *arguments, *NO_IMAGING) as run:
        run.wait_for("waiting for joint states")
        home = json.dumps(dict(zip(arm.joint_names, settings.home, strict=True)))
        seen = run.finish_with_client("position_controller.py", ros_environment, run.nodes["rcm_controller"].pid, home)
    change = arm.tool_pose(np.array(seen["moved"])) - arm.tool_pose(arm.home)
    assert change[0, 3] > 1e-4
    assert [*change[1:3, 3], *change[:3, 2]] == pytest.approx([0] * 5, abs=1e-6)
    assert (seen["commands_before_enable"], seen["silent_after_stop"], seen["silent_after_freeze"]) == (0, True, True)
    assert "Traceback" not in run.output


@pytest.mark.slow
def test_the_pivot_sweep_runs_with_the_live_page_and_a_replay_keeps_its_mount(tmp_path):
    arguments = ["--robot", ARMS["parallelogram"]["robot"], "robot.tool:=tip", "pivot.ratios:=[0.9]", "--view"]
    with LiveRun(tmp_path, "pivot", *arguments, *NO_IMAGING) as run:
        assert run.finish() == 0, run.output
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert (metrics["robot"], metrics["phase"]) == ("urdf", "done")
    assert 0 < metrics["measured_deviation_max_mm"] < 0.05
    bag = read_bag(tmp_path / "bag", "/tf", "/tf_static")
    children = {t.child_frame_id for messages in bag.values() for m in messages for t in m.transforms}
    recorded = load_settings(tmp_path / "settings.yaml").robot
    assert {link.name for link in load_robot(recorded).links()} <= children
    replay = load_settings(None, [("bag", str(tmp_path / "bag")), ("robot.home", [0.01, 0, 0, 0, 0])])
    assert replay.robot.simulated_mount == recorded.simulated_mount
