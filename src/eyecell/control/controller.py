"""The soft RCM controller: one step for each joint sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from eyecell.control import soft_rcm
from eyecell.control.demand import Demand
from eyecell.control.joystick import JoystickReader
from eyecell.control.limiter import VelocityLimiter, constrain
from eyecell.control.settings import ControlSettings
from eyecell.control.soft_rcm import Line, line_of
from eyecell.control.supervisor import ENABLED, REGISTER_PIVOT, Supervisor
from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.robots.robot import Robot, ordered_positions
from eyecell.signals import ControlStatus, Joints, Joystick, Mode, Stamped
from eyecell.timing import Inbox

MAX_JOINT_GAP = 0.1
"""Between two joint samples while enabled, s."""
MAX_FOLLOWING_ERROR = 2e-3
"""Between the commanded and the measured tip, m."""


@dataclass(frozen=True)
class ControlStep:
    setpoint: Joints | None
    """None unless the robot is enabled."""
    status: ControlStatus
    pivot: Array | None
    refusals: list[str]
    """Why each command that was due in this step and not obeyed was refused."""


class RcmController:
    """Commands are queued, and take effect at the first step after their stamp."""

    def __init__(self, settings: ControlSettings, robot: Robot) -> None:
        self._settings = settings
        self._robot = robot
        self._supervisor = Supervisor()
        self._demand = Demand(settings)
        self._limiter = VelocityLimiter(settings)
        self._joystick = JoystickReader(settings)
        self._commands: Inbox[Callable[[float], None]] = Inbox(capacity=1024)
        self._stamp = -math.inf
        self._shaft: Line | None = None
        self._setpoint: Array | None = None
        self._hindrance = ""

    def servo(self, twist: Stamped[Array]) -> None:
        """The tip's velocity and the shaft's turn rate, in `world`. In mode `rcm` the turn is about the pivot."""
        self._commands.put(twist.stamp, partial(self._demand.set_twist, twist.value))

    def move(self, goal: Stamped[Array]) -> None:
        """A pose for the unbent tip, in `world`."""
        self._commands.put(goal.stamp, lambda _: self._start_move(goal.value))

    def steer(self, joystick: Joystick) -> None:
        self._commands.put(joystick.stamp, partial(self._follow_joystick, joystick))

    def command_state(self, command: Stamped[str]) -> None:
        self._commands.put(command.stamp, lambda _: self._switch_state(command.value))

    def command_mode(self, command: Stamped[str]) -> None:
        self._commands.put(command.stamp, lambda _: self.switch_mode(command.value))

    def switch_mode(self, command: str) -> None:
        """At once. A motion asked for in one mode never carries over into another."""
        before = self._supervisor.mode
        self._supervisor.command_mode(command, self._shaft)
        if self._supervisor.mode is not before or command == REGISTER_PIVOT:
            self._halt()

    def update(self, sample: Joints) -> ControlStep:
        supervisor, now = self._supervisor, sample.stamp
        period, self._stamp = now - self._stamp, now
        refusals = self._obey(now)
        try:
            deviation, scale = self._control(ordered_positions(self._robot, sample), period)
        except InputError as error:
            supervisor.trip(str(error))
            deviation, scale = math.nan, 0.0
        if supervisor.state is not ENABLED:
            self._halt()
            self._setpoint = None
        setpoint = None if self._setpoint is None else Joints(now, self._robot.joint_names, self._setpoint)
        reason = supervisor.fault or self._hindrance
        status = ControlStatus(now, supervisor.state, supervisor.mode, self._demand.busy, deviation, scale, reason)
        return ControlStep(setpoint, status, supervisor.pivot, refusals)

    def _obey(self, now: float) -> list[str]:
        refusals = []
        for stamp, command in self._commands.take(now):
            try:
                command(stamp)
            except InputError as error:
                refusals.append(str(error))
        return refusals

    def _control(self, measured: Array, period: float) -> tuple[float, float]:
        """Watch the arm and drive it. Returns the pivot deviation of (13) and the speed scale of (14)."""
        supervisor, settings = self._supervisor, self._settings
        pose = self._robot.tool_pose(measured)
        self._shaft = line_of(pose)
        deviation = math.nan if supervisor.pivot is None else spatial.shaft_distance(pose, supervisor.pivot)
        slowest_at = settings.safety_coefficient * settings.pivot_tolerance
        scale = soft_rcm.speed_scale(deviation, slowest_at) if supervisor.mode is Mode.RCM else 1.0
        if self._setpoint is None:
            self._setpoint = measured
        elif supervisor.state is ENABLED:
            commanded = line_of(self._robot.tool_pose(self._setpoint))
            if fault := self._find_fault(spatial.length(commanded.tip - self._shaft.tip), deviation, period):
                supervisor.trip(fault)
            elif period > 0:
                self._setpoint = self._advance(self._setpoint, commanded, scale, period)
        return deviation, scale

    def _find_fault(self, following_error: float, deviation: float, period: float) -> str:
        if period > MAX_JOINT_GAP:
            return f"no joint state for {period:.2f} s"
        if self._supervisor.mode is Mode.RCM and deviation > self._settings.pivot_tolerance:
            return f"the shaft is {deviation * 1e3:.2f} mm off the pivot"
        if following_error > MAX_FOLLOWING_ERROR:
            return f"the arm is {following_error * 1e3:.1f} mm behind its command"
        return ""

    def _advance(self, setpoint: Array, line: Line, scale: float, period: float) -> Array:
        """From the last setpoint, not from the measurement, so that lag does not slow the tool."""
        mode, pivot = self._supervisor.mode, self._supervisor.pivot
        wanted = constrain(self._demand.twist(self._stamp, line, mode, pivot), line, mode, pivot)
        motion = period * self._limiter.limit(wanted, scale, period)
        if not motion.any():
            return setpoint
        fixed = pivot if mode is Mode.RCM else None
        joints = soft_rcm.step(self._robot, setpoint, motion, fixed, self._settings.solver_tolerance, period)
        if joints is None:
            self._halt()
        self._hindrance = "a joint is at its limit" if joints is None else ""
        return setpoint if joints is None else joints

    def _halt(self) -> None:
        self._demand.clear()
        self._limiter.stop()

    def _switch_state(self, command: str) -> None:
        """Nothing asked for before an enable acts after it."""
        before = self._supervisor.state
        self._supervisor.command_state(command)
        if self._supervisor.state is not before:
            self._halt()

    def _start_move(self, goal: Array) -> None:
        if self._supervisor.state is not ENABLED:
            raise InputError(f"cannot move while {self._supervisor.state.value}")
        self._demand.set_goal(goal)

    def _follow_joystick(self, joystick: Joystick, stamp: float) -> None:
        twist, pressed = self._joystick.read(joystick)
        if twist is not None:
            self._demand.set_twist(twist, stamp)
        if self._settings.joystick.pivot_button in pressed:
            self.switch_mode(REGISTER_PIVOT)
        elif self._settings.joystick.mode_button in pressed:
            self.switch_mode((Mode.RCM if self._supervisor.mode is Mode.INSERTION else Mode.INSERTION).value)
