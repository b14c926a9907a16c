"""A retinal layer as a smooth height field, which fills in the needle's shadow."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.oct.robust import fit_robustly

MIN_POINTS, MAX_POINTS = 20, 600
MAX_SCATTER = 25e-6
SCALE = 1e-3
"""Coordinates are divided by this to keep the fit well conditioned, m."""
RIDGE = np.array([1e-9, 1e-6, 1e-3, 0.03, 0.03, 0.1, 0.03, 0.1, 0.1, 0.1])
"""It keeps the terms at rest that a few B-scans cannot show."""
REACH = 0.45e-3
"""How far beyond a gap a local fit looks, m."""


@dataclass(frozen=True)
class Layer:
    coefficients: Array
    centre: Array = field(default_factory=lambda: np.zeros(2))

    def depth_at(self, points: Array) -> Array:
        """z of the layer at the x and y of one point or of many, in frame `oct`."""
        return _terms(points[..., :2] - self.centre)[..., : len(self.coefficients)] @ self.coefficients


def fit_layer(points: Array, max_scatter: float = MAX_SCATTER) -> Layer | None:
    """A robust cubic through all the points. None if they form no layer."""
    return _fit(points, points[:, :2].mean(axis=0), np.ones(len(points)), max_scatter) if len(points) else None


def fit_layer_near(points: Array, place: Array, gap: float) -> Layer | None:
    """The same about one place, so that it follows a fovea, and without the points nearer than `gap` to it."""
    squares = (points[:, 0] - place[0]) ** 2 + (points[:, 1] - place[1]) ** 2
    near = (squares >= gap**2) & (squares < (gap + REACH) ** 2)
    return _fit(points[near], place[:2], 1 - squares[near] / (gap + 1.1 * REACH) ** 2, MAX_SCATTER)


def fill_layer(points: Array, shape: tuple[int, int], spacing: Array) -> Array:
    """z at every A-scan, indexed [y, x]: as measured where it was, and joined smoothly across the gaps. Else NaN."""
    if (trend := fit_layer(points, np.inf)) is None:
        return np.full(shape, np.nan)
    rows, columns = np.rint(points[:, 1] / spacing[0]).astype(int), np.rint(points[:, 0] / spacing[1]).astype(int)
    known = np.zeros((*shape, 2), np.float32)
    known[rows, columns] = np.column_stack([points[:, 2] - trend.depth_at(points), np.ones(len(points))])
    relief = np.zeros(shape)
    for sigma in (400e-6, 100e-6, 25e-6):
        blurred = cv2.GaussianBlur(
            known, (0, 0), sigma / spacing[1], sigmaY=sigma / spacing[0] / 2, borderType=cv2.BORDER_CONSTANT
        )
        relief = (blurred[..., 0] + 2e-3 * relief) / (blurred[..., 1] + 2e-3)
    return trend.depth_at(np.indices(shape)[::-1].transpose(1, 2, 0) * spacing[::-1]) + relief


def _fit(points: Array, centre: Array, trust: Array, max_scatter: float) -> Layer | None:
    if len(points) < MIN_POINTS:
        return None
    chosen = np.linspace(0, len(points) - 1, min(len(points), MAX_POINTS)).astype(int)
    coefficients, scatter = fit_robustly(
        _terms(points[chosen, :2] - centre), points[chosen, 2], trust[chosen], RIDGE, 1e-6
    )
    return Layer(coefficients, centre) if scatter < max_scatter else None


def _terms(points: Array) -> Array:
    x, y = points[..., 0] / SCALE, points[..., 1] / SCALE
    xx, yy = x * x, y * y
    return np.stack([np.ones_like(x), x, y, x * y, xx, xx * x, yy, xx * y, x * yy, yy * y], axis=-1)
