"""The soft RCM controller. For each joint sample it computes the desired motion, which the guard then limits."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from eyecell.control import soft_rcm
from eyecell.control.admittance import Admittance
from eyecell.control.demand import Demand, require_finite
from eyecell.control.handheld import HandGuide
from eyecell.control.joystick import JoystickReader
from eyecell.control.safety.guard import Guard
from eyecell.control.safety.joint_watch import JointWatch
from eyecell.control.safety.limiter import constrain
from eyecell.control.safety.procedure_watchdog import ProcedureWatchdog
from eyecell.control.safety.supervisor import ENABLED, FAULT, HALT, REGISTER_PIVOT, Supervisor
from eyecell.control.settings import ControlSettings
from eyecell.core.timing import Inbox
from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line, line_of
from eyecell.geometry.spatial import Array
from eyecell.robots.robot import Robot, ordered_positions
from eyecell.signals import ControlStatus, Fixture, Joints, Joystick, Mode, Stamped

CLEAR_OF_PIVOT = 1e-3
"""How far behind the pivot a retraction leaves the tip, m."""


@dataclass(frozen=True)
class ControlStep:
    setpoint: Joints | None
    """The joint setpoint. None if the robot is neither enabled nor retracting after a fault."""
    status: ControlStatus
    pivot: Array | None
    refusals: list[str]
    """The reason for each command that was rejected in this step."""


class RcmController:
    """Commands are queued, and take effect at the first step after their stamp.

    Forces, the fused tip and OCT go to `surroundings`, and a procedure's status to `procedure_watchdog`.
    """

    def __init__(self, settings: ControlSettings, robot: Robot, reject_frozen: bool = False) -> None:
        self._settings, self._robot = settings, robot
        self._supervisor = Supervisor()
        self._demand = Demand(settings)
        self._guard = Guard(settings, robot)
        self.surroundings = self._guard.surroundings
        self.procedure_watchdog, self._joint_watch = ProcedureWatchdog(), JointWatch(reject_frozen)
        self._velocity_commands_blocked = False
        """Whether velocity commands are ignored, even to retract, because their sender may be what failed."""
        self._joystick = JoystickReader(settings)
        handle = getattr(robot, "handle_distance", 0.0)
        self._admittance = Admittance(settings.admittance, handle) if handle else None
        self._hand_guide = HandGuide(settings, robot) if getattr(robot, "passive", 0) else None
        self._commands: Inbox[Callable[[float], None]] = Inbox(capacity=1024)
        self._stamp = -math.inf
        self._pose: Array | None = None
        self._setpoint: Array | None = None

    def servo(self, twist: Stamped[Array]) -> None:
        """Queues the tip's velocity and the shaft's turn rate, in `world`. In mode `rcm` it turns about the pivot."""
        self._commands.put(twist.stamp, partial(self._on_twist, twist.value))

    def move(self, goal: Stamped[Array]) -> None:
        """Queues a goal pose for the unbent tip, in `world`."""
        self._commands.put(goal.stamp, lambda _: self._on_goal(goal.value))

    def add_joystick(self, joystick: Joystick) -> None:
        self._commands.put(joystick.stamp, partial(self._on_joystick, joystick))

    def add_handle_wrench(self, wrench: Stamped[Array]) -> None:
        """Queues the force and torque on SHER's handle, in frame `handle`."""
        self._commands.put(wrench.stamp, partial(self._on_wrench, wrench.value))

    def set_fixture(self, fixture: Fixture) -> None:
        self._commands.put(fixture.stamp, lambda _: self._on_fixture(fixture))

    def command_state(self, command: Stamped[str]) -> None:
        self._commands.put(command.stamp, lambda _: self._switch_state(command.value))

    def command_mode(self, command: Stamped[str]) -> None:
        self._commands.put(command.stamp, lambda _: self.switch_mode(command.value))

    def switch_mode(self, command: str) -> None:
        """Applies a mode command immediately. A motion commanded in one mode never continues in another."""
        before = self._supervisor.mode
        self._supervisor.command_mode(command, None if self._pose is None else line_of(self._pose))
        if self._supervisor.mode is not before or command in (REGISTER_PIVOT, HALT):
            self._halt()

    def stop(self) -> None:
        """Faults immediately and drops queued commands. A stream of commands must pause before it can retract."""
        self._commands.clear()
        self._fault("stopped on request")
        self._demand.ignore_stream(self._stamp)

    def block_velocity_commands(self, fault: str) -> None:
        """Faults so that only `retract`, the joystick and the handle move the tool until the next `enable`."""
        if self._supervisor.state in (ENABLED, FAULT) and not self._velocity_commands_blocked:
            self._velocity_commands_blocked = True
            self._fault(fault)

    def check_joint_timeout(self, now: float) -> ControlStatus | None:
        """Returns the fault status if joint samples stopped. Call it on a timer: no step runs without samples."""
        if self._supervisor.state is not ENABLED or not (fault := self._joint_watch.find_timeout(now)):
            return None
        self._fault_on_arm(fault)
        return self._status(math.nan, 0.0)

    def retract(self) -> None:
        """Pulls the needle out along its shaft. It works in the states ENABLED and FAULT."""
        pivot = self._supervisor.pivot
        if pivot is None or self._pose is None or self._supervisor.state not in (ENABLED, FAULT):
            raise InputError("retracting needs a pivot, and a robot that is ENABLED or at FAULT")
        tip, axis = line_of(self._pose)
        distance = max((tip - pivot) @ axis + CLEAR_OF_PIVOT, 0)
        self._demand.set_goal(spatial.transform(tip - distance * axis, self._pose[:3, :3]))

    def update(self, sample: Joints, arrival: float = math.nan) -> ControlStep:
        """Runs one control step. `arrival` is the time at which the sample is handled, or NaN if unknown."""
        supervisor, now = self._supervisor, sample.stamp
        period, self._stamp = now - self._stamp, now
        refusals = self._run_due_commands(now)
        self._check_timing(arrival)
        try:
            deviation, scale = self._control(ordered_positions(self._robot, sample), period)
        except InputError as error:
            self._fault_on_arm(str(error))
            deviation, scale = math.nan, 0.0
        setpoint = None if self._setpoint is None else Joints(now, self._robot.joint_names, self._setpoint)
        return ControlStep(setpoint, self._status(deviation, scale), supervisor.pivot, refusals)

    def _status(self, deviation: float, scale: float) -> ControlStatus:
        state, mode, reason = self._supervisor.state, self._supervisor.mode, self._supervisor.fault
        reason = reason or self._guard.braking_reason
        return ControlStatus(self._stamp, state, mode, self._demand.busy, deviation, scale, reason)

    def _check_timing(self, arrival: float) -> None:
        powered = self._supervisor.state in (ENABLED, FAULT)
        if (fault := self._joint_watch.find_timing_fault(self._stamp, arrival)) and powered:
            self._fault_on_arm(fault)
        self.procedure_watchdog.advance(self._stamp)
        # Micron is left enabled, because in FAULT it would stop cancelling the hand's tremor.
        if self.procedure_watchdog.failure and powered and not self._hand_guide:
            self._fault(self.procedure_watchdog.failure)
        if fault := self.procedure_watchdog.find_fault():
            self.block_velocity_commands(fault)

    def _run_due_commands(self, now: float) -> list[str]:
        refusals = []
        for stamp, command in self._commands.take(now):
            try:
                command(stamp)
            except InputError as error:
                refusals.append(str(error))
        return refusals

    def _control(self, measured: Array, period: float) -> tuple[float, float]:
        """Checks the arm and moves it. Returns the pivot deviation of (13) and the speed scale of (14)."""
        supervisor, guard, now = self._supervisor, self._guard, self._stamp
        self._pose = pose = self._robot.tool_pose(measured)
        shaft, pivot = line_of(pose), supervisor.pivot
        self.surroundings.advance(now, shaft)
        if self._hand_guide:
            self._hand_guide.observe(measured, period)
        deviation = math.nan if pivot is None else soft_rcm.off_pivot(pose, pivot)
        rcm_deviation = deviation if supervisor.mode is Mode.RCM else math.nan
        scale = guard.speed_scale(rcm_deviation, period)
        if supervisor.state is ENABLED and (fault := guard.find_fault(now, shaft, rcm_deviation, pivot is not None)):
            self._fault(fault)
        if not (supervisor.state is ENABLED or (supervisor.state is FAULT and self._is_retracting(shaft))):
            self._release_arm()
        elif self._joint_watch.late:  # The arm's watchdog has stopped it. Restart from the measured joints.
            guard.limiter.stop()
            self._setpoint = None
        else:
            self._drive(measured, shaft, scale, period)
        return deviation, scale

    def _drive(self, measured: Array, shaft: Line, scale: float, period: float) -> None:
        """Updates the setpoint. It starts from the last one, not the measurement, so lag does not slow the tool."""
        if self._setpoint is None:
            self._setpoint = measured
            if self._hand_guide:
                self._hand_guide.continue_from(shaft)
            return
        joints, pose = self._setpoint, self._robot.tool_pose(self._setpoint)
        if self._hand_guide:
            joints = self._hand_guide.joints_holding_line(line_of(pose), measured)
            pose = self._robot.tool_pose(joints)
        line = line_of(pose)
        frozen = self._joint_watch.find_freeze(measured, line.tip)
        if fault := self._guard.find_motion_fault(line, shaft, period) or frozen:
            self._fault_on_arm(fault)
        elif self._must_wait(shaft):
            self._guard.limiter.stop()
        elif period > 0 and self._supervisor.state is FAULT:
            retraction = self._demand.retraction(self._stamp, line)
            self._setpoint = self._guard.advance(joints, line, retraction, None, 1.0, period)
        elif period > 0:
            self._setpoint = self._next_setpoint(joints, pose, scale, period)
        if self._guard.braking_reason and not self._guard.limiter.moving:
            self._demand.drop_goal()

    def _next_setpoint(self, joints: Array, pose: Array, scale: float, period: float) -> Array:
        mode, pivot, line = self._supervisor.mode, self._supervisor.pivot, line_of(pose)
        if self._hand_guide and not self._demand.is_active(self._stamp):
            wanted = self._hand_guide.twist(line, pivot)
        else:
            wanted = self._demand.twist(self._stamp, line, mode, pivot)
            if self._hand_guide:
                self._hand_guide.continue_from(line)
        wanted = constrain(wanted, line, mode, pivot)
        if self._admittance:
            depth = 0.0 if pivot is None else (line.tip - pivot) @ line.axis
            wanted = self._admittance.yield_to_sclera(wanted, self.surroundings.force, pose, depth)
            if self._admittance.yielding:
                joints = self._guard.advance(joints, line, wanted, None, scale, period)
                self._supervisor.shift_pivot(line, line_of(self._robot.tool_pose(joints)))
                return joints
        return self._guard.advance(joints, line, wanted, pivot if mode is Mode.RCM else None, scale, period)

    def _must_wait(self, shaft: Line) -> bool:
        """Returns whether the tool must stand still because an input is late. Retraction needs no sensor."""
        if self.procedure_watchdog.late and not self._velocity_commands_blocked:
            return True
        sensor_late = self.surroundings.is_late(shaft, self._supervisor.pivot is not None)
        if not sensor_late or self._supervisor.state is not ENABLED:
            return False
        return not self._demand.retraction(self._stamp, shaft).any()

    def _fault_on_arm(self, fault: str) -> None:
        """Faults, and blocks a running procedure: its retraction would move a recovered arm without consent."""
        self._velocity_commands_blocked |= self.procedure_watchdog.armed
        self._fault(fault)

    def _is_retracting(self, shaft: Line) -> bool:
        return self._guard.limiter.moving or bool(self._demand.retraction(self._stamp, shaft).any())

    def _fault(self, fault: str) -> None:
        self._supervisor.trip(fault)
        self._release_arm()

    def _release_arm(self) -> None:
        self._halt()
        self._setpoint = None
        if self._hand_guide:
            self._hand_guide.release()

    def _halt(self) -> None:
        self._demand.clear()
        self._guard.limiter.stop()

    def _switch_state(self, command: str) -> None:
        """Applies a state command. A change of state cancels all earlier motion commands."""
        before = self._supervisor.state
        self._supervisor.command_state(command)
        if self._supervisor.state is not before:
            self._release_arm()
            self._demand.ignore_stream(-math.inf)
            self._velocity_commands_blocked = False
            self.procedure_watchdog.release()

    def _on_twist(self, twist: Array, stamp: float) -> None:
        if not self._velocity_commands_blocked:
            self._demand.set_twist(twist, stamp)

    def _on_goal(self, goal: Array) -> None:
        self._require_enabled("move")
        self._demand.set_goal(goal)

    def _on_fixture(self, fixture: Fixture) -> None:
        if self._hand_guide is None:
            raise InputError("only a handheld robot takes a fixture")
        self._require_enabled("set a fixture")
        self._hand_guide.set_fixture(fixture)

    def _require_enabled(self, action: str) -> None:
        if self._supervisor.state is not ENABLED:
            raise InputError(f"cannot {action} while {self._supervisor.state.value}")

    def _on_wrench(self, wrench: Array, stamp: float) -> None:
        if self._admittance is None:
            raise InputError("this robot has no force-sensing handle")
        if not np.isfinite(wrench).all():
            self._demand.clear()
        if self._pose is not None:
            twist = self._admittance.twist(require_finite(wrench, "wrench"), self._pose, self._supervisor.pivot)
            if twist is not None:
                self._demand.set_twist(twist, stamp)

    def _on_joystick(self, joystick: Joystick, stamp: float) -> None:
        twist, pressed = self._joystick.read(joystick)
        if twist is not None:
            self._demand.set_twist(twist, stamp)
        if self._settings.joystick.pivot_button in pressed:
            self.switch_mode(REGISTER_PIVOT)
        elif self._settings.joystick.mode_button in pressed:
            self.switch_mode((Mode.RCM if self._supervisor.mode is Mode.INSERTION else Mode.INSERTION).value)
