"""The soft RCM controller. It takes the commands, applies the rules at each joint sample, and drives the arm."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from eyecell.control import soft_rcm
from eyecell.control.command_queue import CommandQueue
from eyecell.control.demand import require_finite
from eyecell.control.drive import Drive
from eyecell.control.handle_sensor import HandleSensor
from eyecell.control.joystick import JoystickReader
from eyecell.control.safety import rules
from eyecell.control.safety.joint_watch import JointWatch
from eyecell.control.safety.procedure_watchdog import ProcedureWatchdog
from eyecell.control.safety.rulebook import Reaction, Request, Timing
from eyecell.control.safety.supervisor import ENABLED, FAULT, FOLLOW, HALT, LEAN, REGISTER_PIVOT, Supervisor
from eyecell.control.settings import ControlSettings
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

    Forces, the fused tip, the retina's pose and OCT go to `surroundings`, and a procedure's status to
    `procedure_watchdog`. `stored_pivot` is the pivot from before a restart. With `external`, a lab's own controller
    drives the enabled arm: this one then keeps the state and faults, and moves the arm only to draw the needle out.
    """

    def __init__(
        self,
        settings: ControlSettings,
        robot: Robot,
        reject_frozen: bool = False,
        stored_pivot: Array | None = None,
        external: bool = False,
    ) -> None:
        self._settings, self._robot, self._stored_pivot, self._external = settings, robot, stored_pivot, external
        self._supervisor, self._joint_watch = Supervisor(), JointWatch(reject_frozen)
        self._drive = Drive(settings, robot, self._supervisor, self._joint_watch)
        self._demand, self._guard = self._drive.demand, self._drive.guard
        self.surroundings, self.procedure_watchdog = self._guard.surroundings, ProcedureWatchdog()
        self._velocity_commands_blocked = False
        """Whether velocity commands are ignored, even to retract, because their sender may be what failed."""
        self._joystick, self._handle_sensor = JoystickReader(settings), HandleSensor(settings.admittance)
        self._commands = CommandQueue()
        self._stamp = -math.inf
        self._pose: Array | None = None

    def servo(self, twist: Stamped[Array]) -> None:
        """Queues the tip's velocity and the shaft's turn rate, in `world`. In mode `rcm` it turns about the pivot."""
        self._commands.put("velocity", twist.stamp, partial(self._on_twist, twist.value))

    def move(self, goal: Stamped[Array]) -> None:
        """Queues a goal pose for the unbent tip, in `world`."""
        self._commands.put("goal", goal.stamp, lambda _: self._demand.set_goal(goal.value))

    def add_joystick(self, joystick: Joystick) -> None:
        self._commands.put("joystick", joystick.stamp, partial(self._on_joystick, joystick))

    def add_handle_wrench(self, wrench: Stamped[Array]) -> None:
        """Queues the force and torque on SHER's handle, in frame `handle`."""
        self._commands.put("handle", wrench.stamp, partial(self._on_wrench, wrench.value))

    def set_fixture(self, fixture: Fixture) -> None:
        self._commands.put("fixture", fixture.stamp, lambda _: self._on_fixture(fixture))

    def command_state(self, command: Stamped[str]) -> None:
        self._commands.put(command.value, command.stamp, lambda _: self._switch_state(command.value))

    def command_mode(self, command: Stamped[str]) -> None:
        self._commands.put(command.value, command.stamp, lambda _: self.switch_mode(command.value))

    def switch_mode(self, command: str) -> None:
        """Applies a mode command immediately. A motion commanded in one mode never continues in another."""
        before, shaft = self._supervisor.mode, None if self._pose is None else line_of(self._pose)
        self._supervisor.command_mode(command, shaft, shaft is not None and self.surroundings.is_well_inside(shaft))
        if command == HALT:
            self._drive.stop_where_it_is()
        elif self._supervisor.mode is not before or command == REGISTER_PIVOT:
            self._drive.halt()
        if command == HALT and self._drive.admittance:
            self._drive.admittance.halt()
        if command in (LEAN, FOLLOW) and self._pose is not None:
            self._step_pivot(command, self._pose)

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
        self._commands.note_time(now)
        if self._supervisor.state is not ENABLED or not (fault := self._joint_watch.find_timeout(now)):
            return None
        self._fault_on_arm(fault)
        return self._status(math.nan, 0.0)

    def retract(self) -> None:
        """Pulls the needle out along its shaft. It works in the states ENABLED and FAULT."""
        supervisor, pose = self._supervisor, self._pose
        if pose is None or supervisor.state not in (ENABLED, FAULT):
            raise InputError(f"cannot retract while {supervisor.state.value}; enable the robot first")
        tip, axis = shaft = line_of(pose)
        if (pivot := supervisor.pivot) is None:
            if (pivot := self.surroundings.surface.entry_point(shaft)) is None:
                raise InputError("retracting needs a pivot, or a tip inside the eye's sphere")
            supervisor.assume_pivot(pivot)
        if self._external:
            self._fault("retracted on request")
        distance = max((tip - pivot) @ axis + CLEAR_OF_PIVOT, 0)
        self._demand.set_goal(spatial.transform(tip - distance * axis, pose[:3, :3]))

    @property
    def pivot_to_store(self) -> Array | None:
        """The pivot that a controller which starts after this one should be given."""
        return self._stored_pivot if self._pose is None else self._supervisor.registered_pivot

    def update(self, sample: Joints, arrival: float = math.nan) -> ControlStep:
        """Runs one control step. `arrival` is the time at which the sample is handled, or NaN if unknown."""
        supervisor, now = self._supervisor, sample.stamp
        period, self._stamp = now - self._stamp, now
        if math.isfinite(arrival):
            self._commands.note_time(arrival)
        refusals = self._run_due_commands(now)
        procedure_late = self._check_timing(arrival)
        try:
            deviation, scale = self._control(ordered_positions(self._robot, sample), period, procedure_late)
        except InputError as error:
            self._fault_on_arm(str(error))
            deviation, scale = math.nan, 0.0
        setpoint = None if self._drive.setpoint is None else Joints(now, self._robot.joint_names, self._drive.setpoint)
        return ControlStep(setpoint, self._status(deviation, scale), supervisor.pivot, refusals)

    def _status(self, deviation: float, scale: float) -> ControlStatus:
        state, mode, reason = self._supervisor.state, self._supervisor.mode, self._supervisor.fault
        reason = reason or self._guard.braking_reason
        busy = self._drive.setpoint is not None if state is FAULT else self._demand.busy
        return ControlStatus(self._stamp, state, mode, busy, deviation, scale, reason)

    def _check_timing(self, arrival: float) -> bool:
        """Applies the rules on timing. Returns whether the tool must wait for a procedure."""
        self._joint_watch.find_timing_fault(self._stamp, arrival)
        self.procedure_watchdog.advance(self._stamp)
        if self._supervisor.state not in (ENABLED, FAULT):
            return False
        reaction, reason = rules.TIMING.first_broken(
            Timing(self._joint_watch, self.procedure_watchdog, self._drive.hand_guide is not None)
        )
        # A procedure that stays silent must not end the operator's retraction again at each step.
        if reaction is Reaction.FAULT and not (self._velocity_commands_blocked and self.procedure_watchdog.late):
            self._fault_on_arm(reason)
        return reaction is Reaction.WAIT and not self._velocity_commands_blocked

    def _run_due_commands(self, now: float) -> list[str]:
        refusals = []
        for name, age, carry_out in self._commands.take(now):
            try:
                rules.COMMANDS.enforce(Request(name, self._supervisor.state, age))
                carry_out()
            except InputError as error:
                refusals.append(str(error))
        return refusals

    def _control(self, measured: Array, period: float, procedure_late: bool) -> tuple[float, float]:
        """Checks the arm and moves it. Returns the pivot deviation of (13) and the speed scale of (14)."""
        supervisor, guard = self._supervisor, self._guard
        is_first, self._pose = self._pose is None, self._robot.tool_pose(measured)
        shaft = line_of(self._pose)
        if is_first:
            self._start(shaft)
        self.surroundings.advance(self._stamp, shaft, supervisor.pivot)
        if self._drive.hand_guide:
            self._drive.hand_guide.observe(measured, period)
        deviation = math.nan if supervisor.pivot is None else soft_rcm.off_pivot(self._pose, supervisor.pivot)
        rcm_deviation = deviation if supervisor.mode is Mode.RCM else math.nan
        scale = guard.speed_scale(rcm_deviation, period)
        sensor_late = supervisor.state is ENABLED and self._check_eye(shaft, rcm_deviation)
        is_retracting = supervisor.state is FAULT and self._drive.is_retracting(self._stamp, shaft)
        if not (is_retracting or (supervisor.state is ENABLED and not self._external)):
            self._drive.release()
        elif self._joint_watch.late:  # The arm's watchdog has stopped it. Restart from the measured joints.
            guard.limiter.stop()
            self._drive.setpoint = None
        else:
            self._drive.advance(self._stamp, measured, shaft, scale, period, procedure_late or sensor_late)
        return deviation, scale

    def _start(self, shaft: Line) -> None:
        surface = self.surroundings.surface
        # Only the far half counts, because a robot's home may lie in the near half with no eye there.
        assumed = surface.entry_point(shaft) if surface.is_in_far_half(shaft) else None
        self._supervisor.start(shaft, self._stored_pivot, assumed)
        if self._supervisor.pivot is not None:  # A procedure that outlived the old controller must not move the arm.
            self._velocity_commands_blocked = True
            self._drive.release()

    def _check_eye(self, shaft: Line, deviation: float) -> bool:
        """Applies the rules on the eye. Returns whether the tool must wait for a sensor, which no retraction needs."""
        reaction, reason = self._guard.judge(self._stamp, shaft, deviation, self._supervisor.pivot is not None)
        if reaction in (None, Reaction.WAIT):
            return reaction is Reaction.WAIT and not self._demand.retraction(self._stamp, shaft).any()
        self._fault(reason)
        depth = self.surroundings.tissue.depth(shaft.tip)
        # At fault a handheld robot passes on the hand's tremor, so it never leaves its needle in the retina.
        if reaction is Reaction.WITHDRAW or (self._drive.hand_guide and depth > 0):
            self._drive.withdrawal.begin(shaft, depth)
        return False

    def _fault_on_arm(self, fault: str) -> None:
        """Faults, and blocks a running procedure: its retraction would move a recovered arm without consent."""
        self._velocity_commands_blocked |= self.procedure_watchdog.armed
        self._fault(fault)

    def _fault(self, fault: str) -> None:
        self._supervisor.trip(fault)
        self._drive.release()

    def _switch_state(self, command: str) -> None:
        """Applies a state command. A change of state cancels all earlier motion commands."""
        before = self._supervisor.state
        self._supervisor.command_state(command)
        if self._supervisor.state is not before:
            self._drive.release()
            self._demand.ignore_stream(-math.inf)
            self._velocity_commands_blocked = False
            self.procedure_watchdog.release()

    def _step_pivot(self, command: str, pose: Array) -> None:
        """Moves the pivot one step, once the shaft has followed the last. So it never jumps."""
        supervisor, eye = self._supervisor, self.surroundings
        rules.COMMANDS.enforce(Request(command, supervisor.state, in_retina=eye.tissue.touches(pose[:3, 3])))
        if supervisor.pivot is None or supervisor.state is not ENABLED or self._drive.is_on_pivot(supervisor.pivot):
            (supervisor.lean if command == LEAN else supervisor.follow)(pose, eye.force)

    def _on_twist(self, twist: Array, stamp: float) -> None:
        if not self._velocity_commands_blocked:
            self._demand.set_twist(twist, stamp)

    def _on_fixture(self, fixture: Fixture) -> None:
        if self._drive.hand_guide is None:
            raise InputError("only a handheld robot takes a fixture")
        self._drive.hand_guide.set_fixture(fixture)

    def _on_wrench(self, wrench: Array, stamp: float) -> None:
        if self._drive.admittance is None:
            raise InputError("this robot has no force-sensing handle")
        if not np.isfinite(wrench).all():
            self._demand.clear()
        may_begin = self._supervisor.state in (ENABLED, FAULT)
        push = self._handle_sensor.push(require_finite(wrench, "wrench"), stamp, may_begin)
        if self._pose is not None:
            twist = self._drive.admittance.twist(push, self._pose, self._supervisor.pivot)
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
