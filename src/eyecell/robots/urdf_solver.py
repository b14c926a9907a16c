"""One Newton step of the inverse kinematics of a serial arm.

The task has five values: the tip's position and the shaft's direction. Further joints give the arm a null space:
motions that leave the shaft where it is. These are used to cancel the tool's roll and to keep away from joint limits.
"""

import math

import numpy as np
from numba.extending import register_jitable

from eyecell.core.kernels import compiled
from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import seen_from, triple, turned_back

UNIT_LENGTH = 0.1
"""The length that counts as much as one radian, at the tip and at a prismatic joint, m."""
MAX_STEP = 0.05
"""Of one iteration, rad. Short steps cannot jump over a singularity to another solution."""
ROLL_DAMPING = 4e-3
"""Lets the tool roll where cancelling that would take more than about ten times as much joint motion."""
FREE_RANGE = 0.7
"""The middle share of a joint's range, in which it is not pushed away from its limits."""
MAX_SELF_MOTION = 2.0
"""Of the motion away from the limits, as a multiple of the motion that the task needs."""


@register_jitable
def _length(vector: Array) -> float:
    return math.sqrt(vector @ vector)


@register_jitable
def _error(pose: Array, tip: Array, axis: Array) -> Array:
    """Returns the shift, then the turn about x and y, that take the shaft to the target, in the tool's frame."""
    (x, y, z), (dx, dy, dz) = seen_from(pose, tip), turned_back(pose, axis)
    sine = math.hypot(dx, dy)
    angle = math.atan2(sine, dz)
    about_x, about_y = (-dy * angle / sine, dx * angle / sine) if sine else (angle, 0.0)
    return np.array((x / UNIT_LENGTH, y / UNIT_LENGTH, z / UNIT_LENGTH, about_x, about_y))


@register_jitable
def _away_from_limits(joints: Array, lower: Array, upper: Array) -> Array:
    """Returns a push on each joint toward the middle. It is 0 in the free range, and grows to 1 at a limit."""
    push = np.empty(len(joints))
    for k in range(len(joints)):
        place = (2 * joints[k] - lower[k] - upper[k]) / (upper[k] - lower[k])
        push[k] = -math.copysign(min(max(abs(place) - FREE_RANGE, 0.0) / (1 - FREE_RANGE), 1.0) ** 2, place)
    return push


@compiled("mmv")
def tool_jacobian(pose: Array, jacobian: Array, units: Array) -> Array:
    """Returns the Jacobian in the tool's frame, without units. Its last row is the roll about the shaft."""
    local = np.empty((6, len(units)))
    for k in range(len(units)):
        linear, angular = turned_back(pose, jacobian[:, k]), turned_back(pose, triple(jacobian[:, k], 3))
        for row in range(3):
            local[row, k], local[row + 3, k] = linear[row] * units[k] / UNIT_LENGTH, angular[row] * units[k]
    return local


@compiled("mmvvvvvvf")
def newton_step(
    pose: Array,
    jacobian: Array,
    tip: Array,
    axis: Array,
    joints: Array,
    lower: Array,
    upper: Array,
    units: Array,
    avoidance: float,
) -> tuple[Array, float, float]:
    """Returns the next joints, and the error and the amplification at `joints`.

    `units` is 1 for a revolute joint and UNIT_LENGTH for a prismatic one. The amplification is the norm of the
    pseudo-inverse: about the most joint motion that a unit of the shaft's motion needs. At a singularity it is huge.
    """
    local, error = tool_jacobian(pose, jacobian, units), _error(pose, tip, axis)
    task, roll = local[:5], local[5]
    inverse = task.T @ np.linalg.inv(task @ task.T + 1e-12 * np.eye(5))
    step = inverse @ error
    size = _length(step)

    free_roll = roll - inverse @ (task @ roll)
    step -= free_roll * ((roll @ step) / (free_roll @ free_roll + ROLL_DAMPING))

    # It scales with the task's own motion, so an arm that is told to stand still does not drift.
    push = avoidance * _away_from_limits(joints, lower, upper)
    push -= inverse @ (task @ push)
    step += push * (size / max(1.0, _length(push) / MAX_SELF_MOTION))

    step /= max(1.0, _length(step) / MAX_STEP)
    return joints + step * units, _length(error), _length(inverse.ravel())
