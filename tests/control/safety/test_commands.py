"""Commands that are stale, and a controller that starts with the needle in the eye."""

import time

import numpy as np
import pytest

from eyecell.control.controller import RcmController
from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.signals import Joystick, Mode, OperatingState, Stamped
from support.rig import ROBOTS, Rig

DISABLED, ENABLED, PAUSED, FAULT = OperatingState
STALE = {
    "an hour ago": lambda rig: rig.time - 3600,
    "an hour ago by the wall clock": lambda rig: time.time() - 3600,
    "an hour ahead": lambda rig: rig.time + 3600,
    "two seconds ago": lambda rig: rig.time - 2,
}


@pytest.fixture
def rig():
    rig = Rig.at_trocar()
    rig.run(2)
    return rig


@pytest.mark.parametrize("when", STALE)
def test_no_stale_command_is_obeyed(rig, when):
    controller, start, stamp = rig.controller, rig.tip, STALE[when](rig)
    controller.move(Stamped(stamp, spatial.transform([0, 0, 1e-3]) @ rig.pose))
    controller.servo(Stamped(stamp, np.array([0, 0, 5e-3, 0, 0, 0])))
    controller.command_mode(Stamped(stamp, "register_pivot"))
    controller.add_joystick(Joystick(stamp, np.ones(6), (1,) * 12))
    assert ["is stale" in refusal for refusal in rig.run(0.01).refusals] == [True] * 4
    assert (rig.run(0.3).status.mode, rig.tip) == (Mode.FREE, pytest.approx(start))
    controller.command_state(Stamped(stamp, "disable"))
    assert rig.run(0.01).status.state is DISABLED, "a command to stop is obeyed at any age"
    controller.command_state(Stamped(stamp, "enable"))
    assert rig.run(0.01).status.state is DISABLED


@pytest.mark.parametrize("stamp", [lambda: 0.0, time.time])
def test_a_zero_stamp_and_the_wall_clocks_mean_now(rig, stamp):
    goal = spatial.transform([0, 0, 1e-3]) @ rig.pose
    rig.controller.move(Stamped(stamp(), goal))
    rig.run(1.5)
    assert rig.tip == pytest.approx(goal[:3, 3], abs=1e-5)


def test_a_command_that_has_waited_for_a_silent_arm_is_stale(rig):
    rig.say("disable")
    rig.controller.check_joint_timeout(rig.time)
    rig.controller.command_state(Stamped(0.0, "enable"))
    rig.time += 60
    rig.controller.check_joint_timeout(rig.time)
    assert (rig.run(0.01).status.state, len(rig.steps[-1].refusals)) == (DISABLED, 1)


def test_a_goal_is_refused_unless_the_robot_is_enabled(rig):
    rig.say("pause")
    rig.controller.move(Stamped(0.0, rig.pose))
    assert rig.run(0.01).refusals == ["cannot move while PAUSED"]


@pytest.mark.parametrize("remembers", [True, False])
@pytest.mark.parametrize("name", ROBOTS)
def test_a_controller_that_starts_in_the_eye_keeps_to_the_pivot_and_can_draw_out(name, remembers):
    rig = Rig.at_trocar(name, follows=True, sim={"hand": {"rms": 0}})
    rig.go_to(rig.tip + 3e-3 * rig.axis)
    rig.enter(0.006 if remembers else 0.018)
    rig.run(1)
    pivot, axis = rig.steps[-1].pivot, rig.axis
    rig.controller = RcmController(rig.settings, rig.robot, **{"stored_pivot": pivot} if remembers else {})
    assert (rig.run(0.02).status.state, "in the eye" in rig.status.reason) == (FAULT, True)
    for command in ("free", "register_pivot"):
        with pytest.raises(InputError, match="inside the eye"):
            rig.controller.switch_mode(command)
    rig.say("enable")
    rig.run(0.3, [0, 3e-3, 0, 0, 0, 0])
    assert spatial.shaft_distance(rig.pose, pivot) < 50e-6
    rig.controller.stop()
    rig.controller.retract()
    rig.run(4.5)
    assert (rig.tip - pivot) @ axis < -0.5e-3
    rig.controller.switch_mode("free")


def test_a_stored_pivot_that_the_shaft_does_not_pass_is_forgotten():
    rig = Rig.at_trocar()
    for stored in (rig.tip + 1e-3 * rig.axis, rig.tip - 5e-3 * rig.axis + [0, 3e-3, 0]):
        rig.controller = RcmController(rig.settings, rig.robot, stored_pivot=stored)
        assert (rig.run(0.01).status.state, rig.status.mode, rig.controller.pivot_to_store) == (
            DISABLED,
            Mode.FREE,
            None,
        )


def test_a_needle_that_went_in_without_a_pivot_gets_none_there_but_can_be_retracted(rig):
    start = rig.tip
    rig.go_to(start + 0.02 * rig.axis)
    with pytest.raises(InputError, match="inside the eye"):
        rig.controller.switch_mode("register_pivot")
    rig.controller.retract()
    rig.run(4)
    assert spatial.length(rig.tip) > 0.0125
