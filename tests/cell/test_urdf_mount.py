"""Where the base of an arm from a URDF stands."""

import shutil

import numpy as np
import pytest

from eyecell.bringup.preflight import check_inputs
from eyecell.cell import load_settings
from eyecell.cell.closed_loop import ClosedLoop
from eyecell.errors import SettingsError
from eyecell.geometry.shaft import line_of
from eyecell.robots.catalogue import load_robot
from eyecell.settings import override
from eyecell.sim.driven_arms import start_joints
from eyecell.sim.world import START
from support.urdf_arms import ARMS, urdf_arm, urdf_settings

OTHER_HOME = [0.2, 0.4, 1.3, 0.5, 0.5, 0.1]


@pytest.fixture
def saved(tmp_path):
    (tmp_path / "settings.yaml").write_text(urdf_settings("six_joint").to_yaml())
    return tmp_path / "settings.yaml"


@pytest.mark.parametrize("name", ARMS)
def test_the_simulated_arm_starts_at_its_home(name):
    loop = ClosedLoop(urdf_settings(name, scenario="pivot"))
    assert loop.simulator.advance().joints.positions == pytest.approx(loop.robot.home, abs=2e-6)


def test_the_base_is_upright_if_the_home_allows_it():
    tilted_like_the_start = [1.0, 0.5, 0, 1.4, 0, np.radians(150) - 1.9, 0.3]
    assert urdf_arm("seven_joint", **{"robot.home": tilted_like_the_start}).mount[2, 2] == pytest.approx(1)


def test_saved_settings_load_unchanged_and_get_a_new_mount_with_a_new_home(saved):
    assert load_settings(saved) == urdf_settings("six_joint")
    arm = load_robot(load_settings(saved, [("robot.home", OTHER_HOME)]).robot)
    assert np.array(line_of(arm.tool_pose(np.array(OTHER_HOME)))) == pytest.approx(np.array(START))


def test_a_real_arm_never_gets_the_simulated_mount(saved):
    real = {"devices.arm": "ros2_control"}
    for settings in (
        urdf_settings("six_joint", **real),
        load_settings(saved, real.items()),
        override(load_settings(saved), real),
    ):
        with pytest.raises(SettingsError, match=r"set robot\.mount"):
            load_robot(settings.robot)


def test_a_given_mount_is_kept_and_the_arm_moves_to_the_start(saved):
    mount = np.add(load_settings(saved).robot.simulated_mount, [0.03, 0, 0.02, 0, 0, 0.1])
    settings = load_settings(saved, [("robot.mount", mount.tolist())])
    arm = load_robot(settings.robot)
    assert (settings.robot.simulated_mount, arm.mount[:3, 3].tolist()) == ((), mount[:3].tolist())
    assert np.array(line_of(arm.tool_pose(start_joints(arm, START)))) == pytest.approx(np.array(START), abs=1e-7)


def test_a_mount_out_of_reach_of_the_simulated_eye_is_refused_before_the_run():
    with pytest.raises(SettingsError, match="cannot reach the simulated trocar"):
        check_inputs(urdf_settings("six_joint", **{"robot.mount": [2, 0, 0, 0, 0, 0]}))


def test_a_cell_file_names_a_urdf_beside_it(tmp_path):
    shutil.copy(ARMS["six_joint"]["robot"], tmp_path / "Arm.URDF")
    (tmp_path / "cell.yaml").write_text(f"robot: {{name: Arm.URDF, home: {OTHER_HOME}}}")
    robot = load_settings(tmp_path / "cell.yaml").robot
    assert (robot.name, robot.path) == ("urdf", tmp_path / "Arm.URDF")


def test_a_home_for_a_built_in_robot_is_refused_and_not_ignored():
    with pytest.raises(SettingsError, match="the robot hybrid takes no URDF"):
        load_settings(None, [("robot.home", OTHER_HOME)])
