"""The back of the eye with its uncertainty: a Gaussian process on the ILM's distance from the eye's centre."""

import math

import numpy as np

from eyecell.core.kernels import compiled
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array

LENGTH_SIGMA, CENTRE_SIGMA = 2.5e-3, 0.6e-3
"""The prior standard deviations of the axial length, and of the centre along each axis, m."""
WAVE_SIGMA, WAVE_WIDTH, LESION_SIGMA, LESION_WIDTH = 0.15e-3, 2.5e-3, 0.08e-3, 0.7e-3
"""The same for the wall's unevenness and for lesions, each with its correlation length, m."""
NOISE, DRIFT, OLDEST_NOISE = 25e-6, 0.1e-3, 0.2e-3
"""A point's error, m, how fast it grows as the eye breathes and turns, m/s, and the most that it grows to, m."""
SPACING, MAX_POINTS = 0.35e-3, 48
"""A new point replaces those within SPACING, m. Beyond MAX_POINTS the oldest is dropped."""


class EyeShape:
    """Before the first point it is a sphere of `radius`. Points and `centre` are in one frame, with the pupil up."""

    def __init__(self, centre: Array, radius: float) -> None:
        self.centre, self._radius = centre, radius
        self._points, self._stamps = np.zeros((0, 3)), np.zeros(0)
        self._directions, self._weights, self._inverse = np.zeros((0, 3)), np.zeros(0), np.zeros((0, 0))

    def add(self, point: Array, stamp: float) -> None:
        """Adds a point of the ILM, and fits the shape again."""
        kept = np.flatnonzero(np.linalg.norm(self._points - point, axis=1) > SPACING)[1 - MAX_POINTS :]
        self._points, self._stamps = np.vstack([self._points[kept], point]), np.append(self._stamps[kept], stamp)
        offsets = self._points - self.centre
        distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)
        noise = np.minimum(NOISE + DRIFT * np.abs(stamp - self._stamps), OLDEST_NOISE)
        self._directions = offsets / distances[:, None]
        self._inverse = np.linalg.inv(_covariances(self._directions, self._radius) + np.diag(noise**2))
        self._weights = self._inverse @ (distances - self._radius)

    def distance(self, direction: Array) -> tuple[float, float]:
        """Returns the ILM's distance from the centre along a unit vector, and its standard deviation, m."""
        return _predict(direction, self._directions, self._weights, self._inverse, self._radius)

    def grid(self, reach: float, count: int) -> tuple[Array, Array]:
        """Returns the ILM at `count` by `count` points to about `reach` from the axis, and their sigmas, m."""
        steps = np.linspace(-reach, reach, count)
        directions = np.array([spatial.unit(np.array([x, y, -self._radius])) for y in steps for x in steps])
        distances, sigmas = _predict_all(directions, self._directions, self._weights, self._inverse, self._radius)
        points = self.centre + distances[:, None] * directions
        return points.reshape(count, count, 3), sigmas.reshape(count, count)


@compiled("vvf")
def _covariance(first: Array, second: Array, radius: float) -> float:
    """A longer eye moves the wall by the square of a direction's downward part, and a shifted one by the direction."""
    cosine = first[0] * second[0] + first[1] * second[1] + first[2] * second[2]
    half_squared_gap = radius**2 * (1 - cosine)
    return (
        (LENGTH_SIGMA * min(first[2], 0.0) * min(second[2], 0.0)) ** 2
        + CENTRE_SIGMA**2 * cosine
        + WAVE_SIGMA**2 * math.exp(-half_squared_gap / WAVE_WIDTH**2)
        + LESION_SIGMA**2 * math.exp(-half_squared_gap / LESION_WIDTH**2)
    )


@compiled("mf")
def _covariances(directions: Array, radius: float) -> Array:
    matrix = np.empty((len(directions), len(directions)))
    for row in range(len(directions)):
        for column in range(row + 1):
            matrix[row, column] = matrix[column, row] = _covariance(directions[row], directions[column], radius)
    return matrix


@compiled("vmvmf")
def _predict(direction: Array, known: Array, weights: Array, inverse: Array, radius: float) -> tuple[float, float]:
    mean, variance, shared = radius, _covariance(direction, direction, radius), np.empty(len(known))
    for row in range(len(known)):
        shared[row] = _covariance(direction, known[row], radius)
        mean += shared[row] * weights[row]
        variance -= shared[row] ** 2 * inverse[row, row]
        for column in range(row):
            variance -= 2 * shared[row] * inverse[row, column] * shared[column]
    return mean, math.sqrt(max(variance, 0.0))


@compiled("mmvmf")
def _predict_all(directions: Array, known: Array, weights: Array, inverse: Array, radius: float) -> Array:
    rows = np.empty((2, len(directions)))
    for k in range(len(directions)):
        rows[0, k], rows[1, k] = _predict(directions[k], known, weights, inverse, radius)
    return rows
