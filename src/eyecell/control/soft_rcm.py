"""Computes a joint step that moves the tip while the shaft stays on the pivot: Zhou's Algorithm 1."""

import math

import numpy as np
from numba.extending import register_jitable

from eyecell.core.kernels import compiled
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line, line_of
from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import ZERO, Vector, cross, dot, minus, norm, plus, scaled, triple
from eyecell.robots.robot import Robot, driven_count
from eyecell.settings import Triple

BASE_DISTANCE = 0.05
"""The distance from the tip to the second point of the two-point scheme, m."""
MIN_LEVER = 1e-3
"""Depth under which a sideways tip motion is ignored, because it would turn the shaft very fast, m."""
MAX_ITERATIONS = 8
MAX_HALVINGS = 6
SCALING_MARGIN = 0.97
NO_PIVOT = np.zeros(3)
"""The value that stands for a missing pivot, because compiled code needs an array."""


def moved(line: Line, shift: Array, turn: Array, pivot: Array | None) -> Line:
    """Returns the shaft after `shift` of its tip and the small rotation `turn`. With a pivot this is (7) and (9).

    The depth, and so λ, comes from the geometry at each step, not from the paper's (8).
    """
    return swept(line, np.concatenate([shift, turn], dtype=float), 1.0, pivot)


def swept(line: Line, twist: Array, duration: float, pivot: Array | None) -> Line:
    """Returns the shaft after `twist` has acted for `duration` s. See `moved`."""
    return Line(*_swept(*line, twist, duration, NO_PIVOT if pivot is None else pivot, pivot is None))


@register_jitable
def swing_for(tip: Vector, axis: Vector, shift: Vector, pivot: Vector) -> Triple:
    """Returns the rotation about the pivot that gives the tip the sideways part of `shift`: (5)."""
    depth = dot(minus(tip, pivot), axis)
    return scaled(cross(axis, shift), 1 / depth) if depth >= MIN_LEVER else ZERO


def solve(robot: Robot, joints: Array, target: Line, tolerance: float) -> Array | None:
    """Returns joints that put the shaft on `target`, by iterating (6) from `joints`, or None if that diverges."""
    line, driven = line_of(robot.tool_pose(joints)), np.arange(len(joints)) < driven_count(robot)
    for _ in range(MAX_ITERATIONS):
        jacobian = robot.jacobian(joints) * driven
        x, y, z = line.axis * BASE_DISTANCE
        base_jacobian = jacobian[:3] + np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) @ jacobian[3:]
        error = _two_points(target) - _two_points(line)
        joints = joints + np.linalg.lstsq(np.vstack([jacobian[:3], base_jacobian]), error, rcond=1e-9)[0]
        line = line_of(robot.tool_pose(joints))
        if spatial.length(_two_points(target) - _two_points(line)) <= tolerance:
            return joints
    return None


def reach(robot: Robot, joints: Array, target: Line, tolerance: float) -> Array | None:
    """Returns the result of the robot's own inverse kinematics if it has any, and else that of `solve`."""
    return robot.inverse(target, joints) if hasattr(robot, "inverse") else solve(robot, joints, target, tolerance)


def step(
    robot: Robot, joints: Array, motion: Array, pivot: Array | None, tolerance: float, period: float
) -> Array | None:
    """Returns the next joints, for as much of `motion` (shift, then turn) as is safe in `period` s, or None.

    The motion is halved until it can be reached within the joint limits, and the shaft is still on the pivot
    halfway there. A shaft or joint that starts out of bounds may move, but no further out.
    """
    joints, motion = np.asarray(joints, float), np.asarray(motion, float)
    line = line_of(pose := robot.tool_pose(joints))
    allowed = 0.0 if pivot is None else max(tolerance, off_pivot(pose, pivot))
    for halvings in range(MAX_HALVINGS + 1):
        solution = reach(robot, joints, swept(line, motion, 0.5**halvings, pivot), tolerance)
        if solution is None or passes_limits(joints, solution, robot.lower, robot.upper, 0.0):
            continue
        halfway, solution = _limit_speed(joints, solution, robot.max_speed, period)
        if pivot is None or off_pivot(robot.tool_pose(halfway), pivot) <= allowed:
            return solution
    return None


def scaled_step(
    robot: Robot, joints: Array, motion: Array, pivot: Array | None, tolerance: float, period: float
) -> Array | None:
    """Returns the next joints as `step` does, but shortens the motion only by as much as is needed.

    A long serial arm often works at these bounds, where halving would make its speed jump at every step.
    """
    line, share = line_of(pose := robot.tool_pose(joints)), 1.0
    allowed = 0.0 if pivot is None else max(tolerance, off_pivot(pose, pivot))
    for _ in range(MAX_HALVINGS + 1):
        solution = reach(robot, joints, swept(line, motion, share, pivot), tolerance)
        if solution is None or passes_limits(joints, solution, robot.lower, robot.upper, 0.0):
            share /= 2
            continue
        excess = _periods_needed(joints, solution, robot.max_speed, period)
        if pivot is not None:  # The deviation halfway grows with the square of the motion.
            excess = max(excess, math.sqrt(off_pivot(robot.tool_pose((joints + solution) / 2), pivot) / allowed))
        if excess <= 1:
            return solution
        share *= SCALING_MARGIN / excess
    return None


def reference_step(
    robot: Robot, joints: Array, motion: Array, pivot: Array | None, tolerance: float, period: float
) -> Array | None:
    """Returns the next joints by the paper's reference method: (6) with no halving. Joint limits still hold."""
    solution = solve(robot, joints, swept(line_of(robot.tool_pose(joints)), motion, 1.0, pivot), tolerance)
    if solution is None or passes_limits(joints, solution, robot.lower, robot.upper, 0.0):
        return None
    return _limit_speed(joints, solution, robot.max_speed, period)[1]


def speed_scale(deviation: float, slowest_at: float) -> float:
    """Returns the share of full speed for (14): 1 up to half of κε, falling to 0.1 at κε."""
    return min(1.0, max(0.1, 1 - 0.9 * (2 * deviation / slowest_at - 1)))


@compiled("mv")
def off_pivot(tool: Array, pivot: Array) -> float:
    """Returns the distance from the pivot to the shaft, m: (10)."""
    return norm(cross(minus(pivot, tool[:, 3]), tool[:, 2]))


@compiled("vvvvf")
def passes_limits(joints: Array, target: Array, lower: Array, upper: Array, reserve: float) -> bool:
    """Returns whether a joint of `target` is not finite, or is within `reserve` of a limit and nearer than now."""
    for k in range(len(joints)):
        if not min(lower[k] + reserve, joints[k]) - 1e-12 <= target[k] <= max(upper[k] - reserve, joints[k]) + 1e-12:
            return True
    return False


@compiled("vvvf")
def _periods_needed(joints: Array, target: Array, max_speed: Array, period: float) -> float:
    """Returns how many periods the slowest joint needs to reach `target`, and at least 1."""
    periods = 1.0
    for k in range(len(joints)):
        periods = max(periods, abs(target[k] - joints[k]) / (max_speed[k] * period))
    return periods


@compiled("vvvf")
def _limit_speed(joints: Array, target: Array, max_speed: Array, period: float) -> tuple[Array, Array]:
    """Returns the middle and the end of one period's straight move toward `target`, within the joints' speeds."""
    periods = _periods_needed(joints, target, max_speed, period)
    halfway, end = np.empty(len(joints)), np.empty(len(joints))
    for k in range(len(joints)):
        change = (target[k] - joints[k]) / periods
        halfway[k], end[k] = joints[k] + change / 2, joints[k] + change
    return halfway, end


@compiled("vvvfvb")
def _swept(tip: Array, axis: Array, twist: Array, duration: float, pivot: Array, no_pivot: bool) -> tuple[Array, Array]:
    shifted, tilted = plus(tip, twist, duration), plus(axis, cross(triple(twist, 3), axis), duration)
    tilted = scaled(tilted, 1 / norm(tilted))
    return np.array(shifted if no_pivot else plus(pivot, tilted, dot(minus(shifted, pivot), axis))), np.array(tilted)


def _two_points(line: Line) -> Array:
    return np.concatenate([line.tip, line.tip - BASE_DISTANCE * line.axis])
