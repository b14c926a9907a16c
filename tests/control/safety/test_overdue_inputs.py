"""The controller when a procedure, the arm's samples or the forces stop coming as they should."""

import numpy as np
import pytest

from eyecell.control.controller import RcmController
from eyecell.control.safety.joint_watch import JointWatch
from eyecell.control.settings import ControlSettings
from eyecell.signals import Joints, OperatingState, ProcedureStatus, Stamped
from support.rig import Rig

SPEED = 4e-3


def report(rig, phase="enter", failure=""):
    rig.controller.procedure_watchdog.add(
        ProcedureStatus(rig.time, "injection", phase, bool(failure), failure, np.zeros(3), 0.5)
    )


def travel(rig, seconds, speed=SPEED):
    start = rig.tip
    rig.slide(seconds, speed)
    return np.linalg.norm(rig.tip - start)


@pytest.fixture
def rig():
    """Sliding in, for a procedure that reports at every step."""
    rig = Rig.at_trocar()
    rig.enter(3e-3)
    rig.sense = lambda: report(rig)
    rig.slide(0.3, SPEED)
    return rig


def test_a_procedure_that_falls_silent_stops_the_tool_and_cannot_move_it_until_an_enable(rig):
    rig.sense = None
    rig.slide(0.09, SPEED)
    assert travel(rig, 0.3) < 10e-6
    assert (rig.status.state, rig.status.reason[:19]) == (OperatingState.FAULT, "no procedure status")
    rig.sense = lambda: report(rig)
    assert travel(rig, 0.5, -SPEED) < 5e-6
    rig.say("enable")
    assert travel(rig, 0.5) > 1e-3


def test_a_short_silence_is_waited_out(rig):
    rig.sense = None
    rig.slide(0.15, SPEED)
    rig.sense = lambda: report(rig)
    assert travel(rig, 0.3) > 0.5e-3
    assert rig.status.state is OperatingState.ENABLED


def test_the_operator_can_still_retract_after_the_procedure_has_gone(rig):
    rig.sense = None
    rig.run(0.4)
    rig.controller.retract()
    rig.run(2.0)
    assert (rig.tip - rig.steps[-1].pivot) @ rig.axis < 0


def test_an_aborted_procedure_leaves_the_robot_at_fault_with_its_reason(rig):
    rig.sense = None
    report(rig, "aborted", "no retina pose")
    assert rig.run(0.02).status.reason == "the injection was aborted: no retina pose"


@pytest.mark.parametrize(("phase", "period"), [("enter", 0.2), ("ready", 0.01)])
def test_a_procedure_that_reports_seldom_or_is_only_waiting_is_not_missed(phase, period):
    rig = Rig.at_trocar()
    for _ in range(10):
        report(rig, phase)
        rig.run(period)
    assert rig.run(0.5).status.state is OperatingState.ENABLED


def test_overdue_forces_stop_the_tool_before_they_are_a_fault():
    rig = Rig.at_trocar(guard={"force_timeout": 1.0})
    rig.enter(3e-3)
    rig.sense = lambda: rig.feel(0.0)
    rig.slide(0.3, SPEED)
    rig.sense = None
    rig.slide(0.1, SPEED)
    assert travel(rig, 0.3) < 10e-6
    assert travel(rig, 0.3, -SPEED) > 0.5e-3


def test_an_arm_that_falls_silent_is_a_fault_though_no_step_runs(robot):
    controller = RcmController(ControlSettings(), robot)
    controller.command_state(Stamped(0.0, "enable"))
    controller.update(Joints(1.0, robot.joint_names, np.zeros(len(robot.joint_names))), 1.0)
    assert controller.check_joint_timeout(1.1) is None
    assert controller.check_joint_timeout(1.3).reason == "no joint state for 0.30 s"


@pytest.mark.parametrize(
    ("stamp", "arrival", "late", "fault"),
    [(10.01, 10.02, False, ""), (10.01, 10.1, True, ""), (10.01, 10.4, True, "late"), (5, 10.01, False, "stepped"),
     (15, 10.01, False, "stepped")],
)  # fmt: skip
def test_a_sample_is_judged_by_when_it_arrives(stamp, arrival, late, fault):
    watch = JointWatch(True)
    assert not watch.find_timing_fault(10.0, 10.002)
    found = watch.find_timing_fault(stamp, arrival)
    assert (watch.late, fault in found, bool(found)) == (late, True, bool(fault))


def test_samples_on_a_clock_of_their_own_are_never_late():
    watch = JointWatch(True)
    assert not any(watch.find_timing_fault(k / 100, 1e9 + k / 10) or watch.late for k in range(50))


def test_an_arm_that_is_slow_to_start_has_not_frozen_but_one_that_never_does_has():
    watch, found = JointWatch(True), []
    for step in range(60):
        watch.find_timing_fault(step / 100, step / 100)
        found.append(bool(watch.find_freeze(np.zeros(5), np.array([0, 0, 40e-6 * max(step - 20, 0)]))))
    assert 40 < found.index(True) < 50


def test_after_a_second_publisher_no_velocity_is_obeyed_until_an_enable(rig):
    rig.controller.block_velocity_commands("a second publisher commands /robot/servo_cv")
    rig.slide(0.1, -SPEED)
    assert (travel(rig, 0.3, -SPEED) < 5e-6, rig.status.state) == (True, OperatingState.FAULT)


def test_a_clock_that_steps_back_under_the_joint_states_is_a_fault():
    rig = Rig.at_trocar()
    rig.time -= 0.5
    assert rig.run(0.01).status.reason == "the joint states' clock stepped by -0.49 s"


@pytest.mark.parametrize(("rest", "frozen"), [(0, True), (30, False)])
def test_readings_that_stop_under_a_creeping_command_have_frozen_unless_the_arm_had_come_to_rest(rest, frozen):
    watch = JointWatch(reject_frozen=True)
    for step in range(100 + rest):
        creep = 0.2e-6 * (min(step, 50) + max(step - 50 - rest, 0))
        watch.find_timing_fault(0.01 * step, 0.01 * step)
        reason = watch.find_freeze(np.full(5, min(step, 50)), np.array([0, 0, creep]))
    assert bool(reason) == frozen


def test_joint_states_that_freeze_while_the_arm_is_driven_are_a_fault():
    rig = Rig.at_trocar()
    rig.controller = RcmController(rig.settings, rig.robot, reject_frozen=True)
    rig.say("enable")
    rig.slide(0.3, -SPEED)
    rig.arm.advance = lambda period: None
    assert rig.slide(0.1, -SPEED).status.reason == "the joint states have frozen"
