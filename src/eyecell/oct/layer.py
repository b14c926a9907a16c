"""Models a retinal layer as a smooth height field, which also fills in the needle's shadow."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.oct.robust import fit_robustly, solve_weighted

MIN_POINTS, MAX_POINTS = 10, 600
MAX_SCATTER = 25e-6
SCALE = 1e-3
"""Coordinates are divided by this to keep the fit well conditioned, m."""
RIDGE = np.array([1e-9, 1e-6, 1e-3, 0.03, 0.03, 0.1, 0.03, 0.1, 0.1, 0.1])
"""The ridge regularisation of each term. It keeps terms near 0 that a few B-scans cannot determine."""
REACH = 0.45e-3
"""The radius of a local fit, beyond the excluded gap, m."""
MIN_BEND_LIMIT = 15e-6
"""The deviation from its plane that a layer is always allowed, m."""
MAX_EXTRAPOLATION = 0.5e-3
"""How far beyond the last measured A-scan the layer's slope is extrapolated, m."""


@dataclass(frozen=True)
class Layer:
    """A cubic in x and y that is clamped to `max_bend` around a plane, so that it cannot diverge in a shadow."""

    coefficients: Array
    centre: Array = field(default_factory=lambda: np.zeros(2))
    plane: Array = field(default_factory=lambda: np.zeros(3))
    max_bend: float = math.inf

    def depth_at(self, points: Array) -> Array:
        """Returns z of the layer at the x and y of one point or of many, in frame `oct`."""
        terms = _terms(points[..., :2] - self.centre)
        flat, cubic = terms[..., :3] @ self.plane, terms[..., : len(self.coefficients)] @ self.coefficients
        return np.minimum(np.maximum(cubic, flat - self.max_bend), flat + self.max_bend)


def fit_layer(points: Array, max_scatter: float = MAX_SCATTER) -> Layer | None:
    """Fits a robust cubic to all the points. Returns None if they do not form a layer."""
    return _fit(points, points[:, :2].mean(axis=0), np.ones(len(points)), max_scatter) if len(points) else None


def fit_layer_near(points: Array, place: Array, gap: float, reach: float = REACH) -> Layer | None:
    """Fits a local cubic around `place`, which can follow a fovea. It leaves out the points nearer than `gap`."""
    squares = (points[:, 0] - place[0]) ** 2 + (points[:, 1] - place[1]) ** 2
    near = (squares >= gap**2) & (squares < (gap + reach) ** 2)
    return _fit(points[near], place[:2], 1 - squares[near] / (gap + 1.1 * reach) ** 2, MAX_SCATTER)


def fill_layer(points: Array, shape: tuple[int, int], spacing: Array) -> Array:
    """Returns z at every A-scan, indexed [y, x], interpolated smoothly across the gaps; or NaN if there is no layer.

    The result is a plane plus a weighted mean of the measured residuals, so it cannot diverge.
    """
    if (layer := fit_layer(points, np.inf)) is None:
        return np.full(shape, np.nan)
    trend = Layer(layer.plane, layer.centre)
    rows, columns = np.rint(points[:, 1] / spacing[0]).astype(int), np.rint(points[:, 0] / spacing[1]).astype(int)
    known = np.zeros((*shape, 2), np.float32)
    known[rows, columns] = np.column_stack([points[:, 2] - trend.depth_at(points), np.ones(len(points))])
    residual = np.zeros(shape)
    for sigma in (400e-6, 100e-6, 25e-6):
        sigma_x, sigma_y = sigma / spacing[1], sigma / spacing[0] / 2
        blurred = cv2.GaussianBlur(known, (0, 0), sigma_x, sigmaY=sigma_y, borderType=cv2.BORDER_CONSTANT)
        residual = (blurred[..., 0] + 2e-3 * residual) / (blurred[..., 1] + 2e-3)
    positions = np.indices(shape)[::-1].transpose(1, 2, 0) * spacing[::-1]
    low, high = points[:, :2].min(axis=0) - MAX_EXTRAPOLATION, points[:, :2].max(axis=0) + MAX_EXTRAPOLATION
    return trend.depth_at(positions.clip(low, high)) + residual


def measured_scans(points: Array, shape: tuple[int, int], spacing: Array, group: int) -> Array:
    """Returns a mask, indexed [y, x], of the A-scans that the points were measured in. `spacing` is dy, dx."""
    measured = np.zeros(shape, bool)
    rows, first = np.rint([points[:, 1] / spacing[0], points[:, 0] / spacing[1] - (group - 1) / 2]).astype(int)
    measured[rows[:, None], first[:, None] + np.arange(group)] = True
    return measured


def _fit(points: Array, centre: Array, weights: Array, max_scatter: float) -> Layer | None:
    if len(points) < MIN_POINTS:
        return None
    chosen = np.linspace(0, len(points) - 1, min(len(points), MAX_POINTS)).astype(int)
    terms, weights = _terms(points[chosen, :2] - centre), weights[chosen]
    coefficients, scatter = fit_robustly(terms, points[chosen, 2], weights, RIDGE, 1e-6)
    cubic, linear = terms @ coefficients, terms[:, :3].copy()
    plane = solve_weighted(linear, cubic, weights, RIDGE[:3], np.zeros(3))
    max_bend = MIN_BEND_LIMIT + 2 * float(np.abs(cubic - linear @ plane).max())
    return Layer(coefficients, centre, plane, max_bend) if scatter < max_scatter else None


def _terms(points: Array) -> Array:
    x, y = points[..., 0] / SCALE, points[..., 1] / SCALE
    xx, yy = x * x, y * y
    return np.stack([np.ones_like(x), x, y, x * y, xx, xx * x, yy, xx * y, x * yy, yy * y], axis=-1)
