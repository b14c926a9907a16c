"""What the operator or a procedure is asking for: a velocity, a goal, or nothing."""

import math

import numpy as np

from eyecell.control.settings import ControlSettings
from eyecell.control.soft_rcm import MIN_LEVER
from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line, line_of
from eyecell.geometry.spatial import Array
from eyecell.signals import Mode, Stamped

GOAL_GAIN = 12.0
"""Of the last part of a move, 1/s."""
ARRIVED = 2e-5
"""Speed at which a move has reached its goal, m/s and rad/s."""
OUTWARD = math.cos(math.radians(45))
MAX_COMPONENT = 1e3
"""No sane twist or goal comes near this, and squaring it cannot overflow."""


class Demand:
    """The newest command wins. One that is refused stops the motion."""

    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self._twist: Stamped[Array] | None = None
        self._goal: Line | None = None
        self._ignored = -math.inf

    @property
    def busy(self) -> bool:
        return self._goal is not None

    def clear(self) -> None:
        self._twist = self._goal = None

    def is_active(self, now: float) -> bool:
        return self._goal is not None or self._is_fresh(now)

    def drop_goal(self) -> None:
        self._goal = None

    def ignore_stream(self, now: float) -> None:
        """Take no velocity until those that are being sent now have paused for the command timeout."""
        self._ignored = now

    def set_twist(self, twist: Array, stamp: float) -> None:
        if stamp - self._ignored <= self._settings.command_timeout:
            self._ignored = stamp
            return
        self.clear()
        self._twist = Stamped(stamp, require_finite(twist, "velocity"))

    def set_goal(self, pose: Array) -> None:
        self.clear()
        self._goal = line_of(require_finite(pose, "goal"))

    def twist(self, now: float, line: Line, mode: Mode, pivot: Array | None) -> Array:
        """The tip's velocity and the shaft's turn rate that are wanted now, before any limit."""
        if self._goal is not None:
            twist = self._toward(self._goal, line, mode, pivot)
            if spatial.length(twist) > ARRIVED:
                return twist
            self._goal = None
        return self._twist.value if self._twist is not None and self._is_fresh(now) else np.zeros(6)

    def retraction(self, now: float, line: Line) -> Array:
        """The part of the wanted twist that draws the tool out along its shaft, if that is what it mostly does."""
        linear = self.twist(now, line, Mode.INSERTION, line.tip)[:3]
        along = linear @ line.axis
        return np.append(along * line.axis, np.zeros(3)) if along < -OUTWARD * spatial.length(linear) else np.zeros(6)

    def _is_fresh(self, now: float) -> bool:
        return self._twist is not None and now - self._twist.stamp <= self._settings.command_timeout

    def _toward(self, goal: Line, line: Line, mode: Mode, pivot: Array | None) -> Array:
        """Only a free tool takes the goal's direction. One that cannot swing goes as near as its own line allows."""
        offset, turn = goal.tip - line.tip, np.zeros(3)
        if pivot is None:
            turn = spatial.cross(line.axis, goal.axis)
        elif mode is Mode.INSERTION or min((line.tip - pivot) @ line.axis, (goal.tip - pivot) @ line.axis) < MIN_LEVER:
            offset = (offset @ line.axis) * line.axis
        settings = self._settings
        return np.concatenate(
            [_braking(offset, settings.max_acceleration), _braking(turn, settings.max_turn_acceleration)]
        )


def _braking(error: Array, acceleration: float) -> Array:
    """A velocity that closes `error`, and from which half of `acceleration` stops in time."""
    return spatial.clamp_length(GOAL_GAIN * error, math.sqrt(acceleration * spatial.length(error)))


def require_finite(command: Array, kind: str) -> Array:
    command = np.asarray(command, float)
    if not math.hypot(*command.ravel().tolist()) < MAX_COMPONENT:
        raise InputError(f"a {kind} command is not finite or is absurdly large")
    return command
