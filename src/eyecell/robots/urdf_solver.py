"""One Newton step of the inverse kinematics of a serial arm.

The task has five values: the tip's position and the shaft's direction. Further joints give the arm a null space:
motions that leave the shaft where it is. These are used to cancel the tool's roll and to keep away from joint limits.
"""

import math

import numpy as np
from numba.extending import register_jitable

from eyecell.core.kernels import compiled
from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import in_frame, rotated_back, triple

UNIT_LENGTH = 0.1
"""The length that counts as much as one radian, at the tip and at a prismatic joint, m."""
MAX_STEP = 0.05
"""The longest step of one iteration, rad. Short steps cannot jump over a singularity to another solution."""
ROLL_DAMPING = 4e-3
"""Lets the tool roll where cancelling that would take more than about ten times as much joint motion."""
FREE_RANGE = 0.7
"""The middle share of a joint's range, in which it is not pushed away from its limits."""
MAX_SELF_MOTION = 2.0
"""The largest motion away from the limits, as a multiple of the motion that the task needs."""
TASK_ROWS, ROLL_ROW, PUSH_ROW = 5, 5, 6


@register_jitable
def _dot(a: Array, b: Array, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += a[k] * b[k]
    return total


@register_jitable
def _add(target: Array, source: Array, factor: float) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


@register_jitable
def _error(pose: Array, tip: Array, axis: Array) -> tuple[float, float, float, float, float]:
    """Returns the shift, then the turn about x and y, that take the shaft to the target, in the tool's frame."""
    (x, y, z), (dx, dy, dz) = in_frame(pose, tip), rotated_back(pose, axis)
    sine = math.hypot(dx, dy)
    angle = math.atan2(sine, dz)
    about_x, about_y = (-dy * angle / sine, dx * angle / sine) if sine else (angle, 0.0)
    return x / UNIT_LENGTH, y / UNIT_LENGTH, z / UNIT_LENGTH, about_x, about_y


@register_jitable
def _push_from_limits(position: float, lower: float, upper: float) -> float:
    """Returns a push toward the middle of a joint's range. It is 0 in the free range, and grows to 1 at a limit."""
    place = (2 * position - lower - upper) / (upper - lower)
    return -math.copysign(min(max(abs(place) - FREE_RANGE, 0.0) / (1 - FREE_RANGE), 1.0) ** 2, place)


@register_jitable
def _orthogonalise(rows: Array, count: int) -> None:
    """Makes the task's rows orthonormal in their first `count` columns, and projects the rest into their null space.

    This is Gram-Schmidt. At this size it is several times faster than a call to LAPACK.
    """
    for row in range(TASK_ROWS):
        length = math.sqrt(_dot(rows[row], rows[row], count) + 1e-18)
        for k in range(rows.shape[1]):
            rows[row, k] /= length
        for later in range(row + 1, len(rows)):
            _add(rows[later], rows[row], -_dot(rows[later], rows[row], count))


@compiled("mmvvvmf")
def newton_step(
    pose: Array, jacobian: Array, tip: Array, axis: Array, joints: Array, ranges: Array, avoidance: float
) -> tuple[Array, float, float]:
    """Returns the next joints, the length of the step to them, and the amplification at `joints`.

    The rows of `ranges` are the lower limits, the upper limits, and the units: 1 rad, or UNIT_LENGTH.
    The amplification is the norm of the pseudo-inverse: about the most joint motion that a unit of the task needs.
    """
    # The columns are [Jacobian in the tool's frame | error | identity]. The identity turns into the inverse factor.
    count, units = len(joints), ranges[2]
    rows, step = np.zeros((PUSH_ROW + 1, count + 1 + TASK_ROWS)), np.zeros(count)
    for k in range(count):
        linear, angular = rotated_back(pose, jacobian[:, k]), rotated_back(pose, triple(jacobian[:, k], 3))
        for row in range(3):
            rows[row, k], rows[row + 3, k] = linear[row] * units[k] / UNIT_LENGTH, angular[row] * units[k]
        rows[PUSH_ROW, k] = avoidance * _push_from_limits(joints[k], ranges[0, k], ranges[1, k])
    for row, error in enumerate(_error(pose, tip, axis)):
        rows[row, count], rows[row, count + 1 + row] = error, 1.0
    _orthogonalise(rows, count)

    squared_norm, roll, push = 0.0, rows[ROLL_ROW], rows[PUSH_ROW]
    for row in range(TASK_ROWS):
        _add(step, rows[row], rows[row, count])
        squared_norm += _dot(rows[row, count + 1 :], rows[row, count + 1 :], TASK_ROWS)
    needed = math.sqrt(_dot(step, step, count))
    _add(step, roll, roll[count] / (_dot(roll, roll, count) + ROLL_DAMPING))
    # The push scales with the task's own motion, so an arm that is told to stand still does not drift.
    _add(step, push, needed / max(1.0, math.sqrt(_dot(push, push, count)) / MAX_SELF_MOTION))

    length = math.sqrt(_dot(step, step, count))
    for k in range(count):
        step[k] = joints[k] + units[k] * step[k] / max(1.0, length / MAX_STEP)
    return step, length, math.sqrt(squared_norm)
