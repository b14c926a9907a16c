import numpy as np
import pytest

from eyecell.control.settings import ControlSettings
from eyecell.errors import InputError
from eyecell.signals import Joystick, Mode, OperatingState, Stamped
from support.rig import Rig

SETTINGS = ControlSettings()


@pytest.fixture
def rig(robot):
    return Rig(robot)


@pytest.mark.parametrize("depth", [0.0, 0.005, 0.01])
def test_the_shaft_stays_on_the_pivot_while_it_swings_at_full_speed(rig, depth):
    rig.enter(depth)
    before = rig.axis
    rig.run(0.6, [0, 0, 0, 0, 1, 0])
    assert np.degrees(np.arccos(rig.axis @ before)) == pytest.approx(6.4, abs=0.3)
    assert np.nanmax([step.status.deviation for step in rig.steps]) < 20e-6


def test_a_goal_inside_the_eye_is_reached_about_the_pivot(rig):
    rig.enter()
    goal = rig.tip + np.array([0.5e-3, -0.8e-3, 0.3e-3])
    rig.go_to(goal)
    assert rig.tip == pytest.approx(goal, abs=1e-5)
    assert rig.steps[-1].status.deviation < 1e-5


def test_insertion_mode_moves_only_the_last_slider(rig):
    rig.enter(0.005)
    rig.controller.switch_mode("insertion")
    before = rig.arm.joints
    rig.run(0.5, [0.002, 0.002, -0.003, 0.1, 0.1, 0])
    assert rig.arm.joints[1:] == pytest.approx(before[1:], abs=1.1e-6)
    assert rig.arm.joints[0] > before[0] + 5e-4


def test_speed_and_acceleration_are_limited_in_both_directions_and_in_braking(rig):
    rig.run(0.5, [0, -1, 0, 0, 0, 0])
    rig.run(0.5, [0, 1, 0, 0, 0, 0])
    rig.run(0.5)
    tips = np.array([rig.robot.tool_pose(step.setpoint.positions)[:3, 3] for step in rig.steps[1:]])
    speeds = np.diff(tips[:, 1]) / 0.01
    assert (speeds.min(), speeds.max(), speeds[-1]) == pytest.approx(
        (-SETTINGS.max_speed, SETTINGS.max_speed, 0), abs=1e-6
    )
    assert np.abs(np.diff(speeds)).max() / 0.01 == pytest.approx(SETTINGS.max_acceleration, rel=0.01)


def test_nothing_asked_for_before_an_enable_acts_after_it(rig):
    rig.say("disable")
    assert rig.run(0.1, [0, 0.005, 0, 0, 0, 0]).setpoint is None
    rig.controller.servo(Stamped(rig.time, np.array([0, 0.005, 0, 0, 0, 0])))
    rig.say("enable")
    rig.run(0.2)
    assert rig.arm.joints == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
def test_an_insane_command_is_refused_and_stops_the_motion(rig, value):
    rig.run(0.2, [0, 0.002, 0, 0, 0, 0])
    assert "not finite" in rig.run(0.01, [value, 0, 0, 0, 0, 0]).refusals[0]
    assert rig.run(0.06).setpoint.positions == pytest.approx(rig.run(0.1).setpoint.positions)


def test_a_joint_limit_stops_the_tool_and_is_reported(rig):
    step = rig.run(6, [*(-0.006 * rig.axis), 0, 0, 0])
    assert rig.robot.lower[0] <= step.setpoint.positions[0] < rig.robot.lower[0] + 1e-5
    assert step.status.reason == "a joint is at its limit"


@pytest.mark.parametrize(
    ("offset", "reason"),
    [
        ([0, 1.2e-3, 1.2e-3, 0, 0], "1.20 mm off the pivot"),
        ([3e-3, 0, 0, 0, 0], "3.0 mm behind"),
        ([np.nan] * 5, "not finite"),
    ],
)
def test_a_fault_latches_until_an_enable(rig, offset, reason):
    rig.enter()
    rig.run(0.01, offset=np.array(offset))
    step = rig.run(0.2, [0, 0.002, 0, 0, 0, 0])
    assert (step.status.state, step.setpoint) == (OperatingState.FAULT, None)
    assert reason in step.status.reason
    assert "cannot resume" in rig.say("resume").refusals[0]
    assert rig.say("enable").status.state is OperatingState.ENABLED


def test_a_gap_in_the_joint_samples_is_a_fault(rig):
    rig.time += 0.5
    assert rig.run(0.01).status.reason == "no joint state for 0.51 s"


@pytest.mark.parametrize("command", ["free", "register_pivot"])
def test_the_pivot_cannot_be_dropped_or_moved_while_the_needle_is_in_the_eye(rig, command):
    rig.enter()
    with pytest.raises(InputError, match="inside the eye"):
        rig.controller.switch_mode(command)


def test_the_joystick_needs_its_deadman_and_follows_only_its_strongest_axis(rig):
    def push(*buttons):
        for _ in range(30):
            rig.controller.add_joystick(
                Joystick(0.0, np.array([0.2, -0.5, 0, 0, 1, 1]), tuple(int(k in buttons) for k in range(12)))
            )
            rig.run(0.01)

    start = rig.tip
    push()
    assert (rig.tip == start).all()
    push(9)
    assert rig.tip - start == pytest.approx([0, -0.75e-3, 0], abs=5e-5)
    push()
    push(0)
    assert rig.steps[-1].status.mode is Mode.RCM
    push(1)
    assert rig.steps[-1].status.mode is Mode.INSERTION
