"""Micron's hand guiding: the tip follows the filtered motion of the hand, or a virtual fixture."""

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
"""Proportional gain with which the tip follows its goal, 1/s."""
NO_FIXTURE = Fixture(0.0, np.zeros((0, 3)))


class HandGuide:
    def __init__(self, settings: ControlSettings, robot: Robot) -> None:
        self._settings, self._robot, self._link_count = settings, robot, driven_count(robot)
        self._filter = ShelvingFilter(settings.tremor)
        self._handle_mask = (np.arange(len(robot.joint_names)) >= self._link_count).astype(float)
        self._travel = float(robot.upper[0])
        self._filtered_hand, self._offset = np.zeros(6), np.zeros(6)
        self._fixture = NO_FIXTURE

    def set_fixture(self, fixture: Fixture) -> None:
        """Replaces the fixture. An invalid one raises InputError and leaves the previous one active."""
        check_fixture(fixture)
        self._fixture = fixture

    def release(self) -> None:
        self._fixture = NO_FIXTURE

    def observe(self, joints: Array, period: float) -> None:
        """Filters the pose that the hand alone gives: the tip and the axis with all links at their centres."""
        saturation = max(map(abs, joints[: self._link_count].tolist())) / self._travel
        unaided = self._robot.tool_pose(joints * self._handle_mask)
        self._filtered_hand = self._filter.update(unaided[:3, 3:1:-1].T.ravel(), period, saturation)

    def continue_from(self, line: Line) -> None:
        """Makes further hand motion start from `line`, where another command has put the shaft."""
        self._offset = np.concatenate(line) - self._filtered_hand

    def joints_holding_line(self, line: Line, measured: Array) -> Array:
        """Returns the joints that keep the shaft on `line` for the measured handle pose, within the joint limits."""
        return _clipped(self._robot.inverse(line, measured), self._robot.lower, self._robot.upper)

    def twist(self, line: Line, pivot: Array | None) -> Array:
        """Returns the twist that follows the hand. Well past a pivot, the tip alone sets the shaft's direction."""
        goal, settings = self._filtered_hand + self._offset, self._settings
        past_pivot = pivot is not None and dot(minus(line.tip, pivot), line.axis) >= MIN_LEVER
        tip = apply_fixture(self._fixture, goal[:3])
        return _twist_to_goal(*line, tip, goal, past_pivot, settings.max_acceleration, settings.max_turn_acceleration)


@compiled("vvv")
def _clipped(joints: Array, lower: Array, upper: Array) -> Array:
    clipped = joints.copy()
    for k in range(len(joints)):
        clipped[k] = min(max(joints[k], lower[k]), upper[k])
    return clipped


@compiled("vvvvbff")
def _twist_to_goal(
    tip: Array, axis: Array, goal_tip: Array, goal: Array, past_pivot: bool, max_linear: float, max_angular: float
) -> Array:
    """Returns the twist toward the goal, slow enough to stop in time with half of each acceleration limit."""
    shift, turn = minus(goal_tip, tip), ZERO if past_pivot else cross(axis, triple(goal, 3))
    linear = scaled(shift, min(GAIN, math.sqrt(max_linear / (norm(shift) + 1e-30))))
    return np.array(linear + scaled(turn, min(GAIN, math.sqrt(max_angular / (norm(turn) + 1e-30)))))
