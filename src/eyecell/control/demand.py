"""The motion that the operator or a procedure has commanded: a velocity, a goal, or nothing."""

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
"""Proportional gain near the goal of a move, 1/s."""
ARRIVED = 2e-5
"""Speed below which a move has reached its goal, m/s and rad/s."""
OUTWARD = math.cos(math.radians(45))
MAX_COMPONENT = 1e3
"""Limit on the norm of a twist or goal. It is far above any valid one, and its square cannot overflow."""


class Demand:
    """Holds the newest motion command. A rejected command stops the motion."""

    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self._twist: Stamped[Array] | None = None
        self._goal: Line | None = None
        self._last_ignored_stamp = -math.inf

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
        """Ignores velocity commands until the current stream of them has paused for the command timeout."""
        self._last_ignored_stamp = now

    def set_twist(self, twist: Array, stamp: float) -> None:
        if stamp - self._last_ignored_stamp <= self._settings.command_timeout:
            self._last_ignored_stamp = stamp
            return
        self.clear()
        self._twist = Stamped(stamp, require_finite(twist, "velocity"))

    def set_goal(self, pose: Array) -> None:
        self.clear()
        self._goal = line_of(require_finite(pose, "goal"))

    def twist(self, now: float, line: Line, mode: Mode, pivot: Array | None) -> Array:
        """Returns the commanded velocity of the tip and turn rate of the shaft, before any limit."""
        if self._goal is not None:
            twist = self._twist_to_goal(self._goal, line, mode, pivot)
            if spatial.length(twist) > ARRIVED:
                return twist
            self._goal = None
        return self._twist.value if self._twist is not None and self._is_fresh(now) else np.zeros(6)

    def retraction(self, now: float, line: Line) -> Array:
        """Returns the commanded motion outward along the shaft. It is zero if the command mostly points elsewhere."""
        linear = self.twist(now, line, Mode.INSERTION, line.tip)[:3]
        along = linear @ line.axis
        return np.append(along * line.axis, np.zeros(3)) if along < -OUTWARD * spatial.length(linear) else np.zeros(6)

    def _is_fresh(self, now: float) -> bool:
        return self._twist is not None and now - self._twist.stamp <= self._settings.command_timeout

    def _twist_to_goal(self, goal: Line, line: Line, mode: Mode, pivot: Array | None) -> Array:
        """Returns the twist toward `goal`. With a pivot, it ignores the goal's direction.

        A tool that cannot rotate about the pivot moves along its shaft to the point nearest to the goal.
        """
        offset, turn = goal.tip - line.tip, np.zeros(3)
        if pivot is None:
            turn = spatial.cross(line.axis, goal.axis)
        elif mode is Mode.INSERTION or min((line.tip - pivot) @ line.axis, (goal.tip - pivot) @ line.axis) < MIN_LEVER:
            offset = (offset @ line.axis) * line.axis
        linear = _approach_velocity(offset, self._settings.max_acceleration)
        return np.concatenate([linear, _approach_velocity(turn, self._settings.max_turn_acceleration)])


def _approach_velocity(error: Array, acceleration: float) -> Array:
    """Returns a velocity that reduces `error`, slow enough to stop in time with half of `acceleration`."""
    return spatial.clamp_length(GOAL_GAIN * error, math.sqrt(acceleration * spatial.length(error)))


def require_finite(command: Array, kind: str) -> Array:
    command = np.asarray(command, float)
    if not math.hypot(*command.ravel().tolist()) < MAX_COMPONENT:
        raise InputError(f"a {kind} command is not finite or is absurdly large")
    return command
