"""Micron's hand guiding: the tip follows the filtered hand, or the fixture that holds it."""

import math

import numpy as np

from eyecell.control.fixtures import apply_fixture, check_fixture
from eyecell.control.settings import ControlSettings
from eyecell.control.soft_rcm import MIN_LEVER
from eyecell.control.tremor import ShelvingFilter
from eyecell.core.kernels import compiled
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import ZERO, cross, dot, minus, norm, scaled, triple
from eyecell.robots.robot import Robot, driven_count
from eyecell.signals import Fixture

GAIN = 40.0
"""Of the tip's pursuit of its goal, 1/s."""
NO_FIXTURE = Fixture(0.0, np.zeros((0, 3)))


class HandGuide:
    def __init__(self, settings: ControlSettings, robot: Robot) -> None:
        self._settings, self._robot, self._links = settings, robot, driven_count(robot)
        self._filter = ShelvingFilter(settings.tremor)
        self._passive = (np.arange(len(robot.joint_names)) >= self._links).astype(float)
        self._travel = float(robot.upper[0])
        self._hand, self._offset = np.zeros(6), np.zeros(6)
        self._fixture = NO_FIXTURE

    def set_fixture(self, fixture: Fixture) -> None:
        """One that is refused leaves the last in place."""
        check_fixture(fixture)
        self._fixture = fixture

    def release(self) -> None:
        self._fixture = NO_FIXTURE

    def observe(self, joints: Array, period: float) -> None:
        """Filters the tip and the axis that the handle would give with the links at their centres."""
        saturation = max(map(abs, joints[: self._links].tolist())) / self._travel
        unaided = self._robot.tool_pose(joints * self._passive)
        self._hand = self._filter.update(unaided[:3, 3:1:-1].T.ravel(), period, saturation)

    def continue_from(self, line: Line) -> None:
        """The hand moves the tip on from where something else has put it."""
        self._offset = np.concatenate(line) - self._hand

    def carry(self, line: Line, measured: Array) -> Array:
        """The joints that keep the shaft on `line` with the handle where it now is, as far as the links reach."""
        return _clipped(self._robot.inverse(line, measured), self._robot.lower, self._robot.upper)

    def twist(self, line: Line, pivot: Array | None) -> Array:
        """Once the tip is well past a pivot, its position alone sets the shaft's direction."""
        goal, settings = self._hand + self._offset, self._settings
        levered = pivot is not None and dot(minus(line.tip, pivot), line.axis) >= MIN_LEVER
        tip = apply_fixture(self._fixture, goal[:3])
        return _pursue(*line, tip, goal, levered, settings.max_acceleration, settings.max_turn_acceleration)


@compiled("vvv")
def _clipped(joints: Array, lower: Array, upper: Array) -> Array:
    clipped = joints.copy()
    for k in range(len(joints)):
        clipped[k] = min(max(joints[k], lower[k]), upper[k])
    return clipped


@compiled("vvvvbff")
def _pursue(tip: Array, axis: Array, to: Array, goal: Array, levered: bool, push: float, twirl: float) -> Array:
    """No faster than half of each acceleration limit can stop from."""
    shift, turn = minus(to, tip), ZERO if levered else cross(axis, triple(goal, 3))
    linear = scaled(shift, min(GAIN, math.sqrt(push / (norm(shift) + 1e-30))))
    return np.array(linear + scaled(turn, min(GAIN, math.sqrt(twirl / (norm(turn) + 1e-30)))))
