"""Zhou's Algorithm 1: a joint step that moves the tip while the shaft stays on the pivot."""

from typing import NamedTuple

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.robots.robot import Robot

BASE_DISTANCE = 0.05
"""From the tip to the second point of the two-point scheme, m."""
MIN_LEVER = 1e-3
"""Depth under which a sideways tip motion is ignored, because it would swing the shaft wildly, m."""
MAX_ITERATIONS = 8
MAX_HALVINGS = 6


class Line(NamedTuple):
    tip: Array
    axis: Array


def line_of(tool: Array) -> Line:
    return Line(tool[:3, 3], tool[:3, 2])


def moved(line: Line, shift: Array, turn: Array, pivot: Array | None) -> Line:
    """The shaft after `shift` of its tip and the small rotation `turn`. With a pivot this is (7) and (9).

    The depth, and so λ, comes from the geometry at each step, not from the paper's (8).
    """
    axis = spatial.unit(line.axis + spatial.cross(turn, line.axis))
    if pivot is None:
        return Line(line.tip + shift, axis)
    depth = (line.tip - pivot + shift) @ line.axis
    return Line(pivot + depth * axis, axis)


def turn_for(line: Line, shift: Array, pivot: Array) -> Array:
    """The rotation about the pivot that gives the tip the sideways part of `shift`: (5)."""
    depth = (line.tip - pivot) @ line.axis
    return spatial.cross(line.axis, shift) / depth if depth >= MIN_LEVER else np.zeros(3)


def solve(robot: Robot, joints: Array, target: Line, tolerance: float) -> Array | None:
    """Joints that put the shaft on `target`, by iterating (6) from `joints`. None if that does not converge."""
    line = line_of(robot.tool_pose(joints))
    for _ in range(MAX_ITERATIONS):
        jacobian = robot.jacobian(joints)
        x, y, z = line.axis * BASE_DISTANCE
        base_jacobian = jacobian[:3] + np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) @ jacobian[3:]
        error = _two_points(target) - _two_points(line)
        joints = joints + np.linalg.lstsq(np.vstack([jacobian[:3], base_jacobian]), error, rcond=None)[0]
        line = line_of(robot.tool_pose(joints))
        if spatial.length(_two_points(target) - _two_points(line)) <= tolerance:
            return joints
    return None


def step(
    robot: Robot, joints: Array, motion: Array, pivot: Array | None, tolerance: float, period: float
) -> Array | None:
    """The next joints, for as much of `motion` (shift, then turn) as is safe in `period` s, or None.

    The motion is halved until it can be reached within the joint limits, and the shaft is still on the pivot
    halfway there. A shaft or joint that starts out of bounds may move, but no further out.
    """
    pose = robot.tool_pose(joints)
    allowed = np.inf if pivot is None else max(tolerance, spatial.shaft_distance(pose, pivot))
    lower, upper = np.minimum(robot.lower, joints), np.maximum(robot.upper, joints)
    for halvings in range(MAX_HALVINGS + 1):
        part = motion / 2**halvings
        solution = solve(robot, joints, moved(line_of(pose), part[:3], part[3:], pivot), tolerance)
        if solution is None or (solution < lower - 1e-12).any() or (solution > upper + 1e-12).any():
            continue
        change = solution - joints
        change /= max(1.0, np.max(np.abs(change) / (robot.max_speed * period)))
        if pivot is None or spatial.shaft_distance(robot.tool_pose(joints + change / 2), pivot) <= allowed:
            return joints + change
    return None


def speed_scale(deviation: float, slowest_at: float) -> float:
    """What (14) intends: full speed up to half of κε, falling to a tenth at κε."""
    return min(1.0, max(0.1, 1 - 0.9 * (2 * deviation / slowest_at - 1)))


def _two_points(line: Line) -> Array:
    return np.concatenate([line.tip, line.tip - BASE_DISTANCE * line.axis])
