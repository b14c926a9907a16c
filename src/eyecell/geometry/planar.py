"""2D transforms between images, as 3x3 matrices. Pixel centres are at whole coordinates; y points down."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from eyecell.geometry.spatial import Array


def rigid(shift: Iterable[float] = (0, 0), angle: float = 0.0) -> Array:
    """Returns the transform that rotates about the origin and then shifts."""
    x, y = shift
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, x], [sin, cos, y], [0.0, 0.0, 1.0]])


def about(centre: Iterable[float], matrix: Array) -> Array:
    """Returns the transform that applies `matrix` about `centre` instead of the origin."""
    (x, y), ((a, b, tx), (c, d, ty)) = centre, matrix[:2].tolist()
    return np.array([[a, b, tx + x - a * x - b * y], [c, d, ty + y - c * x - d * y], [0.0, 0.0, 1.0]])


def angle_of(matrix: Array) -> float:
    """Returns the angle of the nearest rotation, rad."""
    (a, b), (c, d) = matrix[:2, :2].tolist()
    return math.atan2(c - b, a + d)


def apply(matrix: Array, points: ArrayLike) -> Array:
    """Transforms one point (2,) or many (n, 2)."""
    return np.asarray(points) @ matrix[:2, :2].T + matrix[:2, 2]


def image_centre(width: int, height: int) -> Array:
    return np.array([width - 1, height - 1]) / 2


def wrap(angle: float) -> float:
    """Returns the same angle within ±π."""
    return math.remainder(angle, math.tau)
