"""3-vectors as tuples, which allocate no memory in compiled code. Arguments may also be 3-element arrays."""

import math
from typing import Any

from numba.extending import register_jitable

from eyecell.settings import Triple

Vector = Any
ZERO = (0.0, 0.0, 0.0)


@register_jitable
def triple(values: Vector, start: int = 0) -> Triple:
    return values[start], values[start + 1], values[start + 2]


@register_jitable
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@register_jitable
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@register_jitable
def cross(a: Vector, b: Vector) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@register_jitable
def plus(a: Vector, b: Vector, times: float = 1.0) -> Triple:
    """Returns a + times · b."""
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@register_jitable
def minus(a: Vector, b: Vector) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@register_jitable
def scaled(a: Vector, factor: float) -> Triple:
    return factor * a[0], factor * a[1], factor * a[2]


@register_jitable
def rotated(matrix: Vector, a: Vector) -> Triple:
    """Returns `a` rotated by the rotation in a 3x3 or 4x4 matrix."""
    return dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)


@register_jitable
def rotated_back(matrix: Vector, a: Vector) -> Triple:
    return dot(matrix[:, 0], a), dot(matrix[:, 1], a), dot(matrix[:, 2], a)


@register_jitable
def in_frame(pose: Vector, point: Vector) -> Triple:
    """Returns `point` in the frame whose 4x4 `pose` is given."""
    return rotated_back(pose, minus(point, pose[:, 3]))
