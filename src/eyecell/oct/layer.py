"""A retinal layer as a smooth height field, which fills in the needle's shadow."""

from dataclasses import dataclass

import numpy as np

from eyecell.geometry.spatial import Array

MIN_POINTS = 100
MAX_SCATTER = 25e-6
SCALE = 1e-3
"""Coordinates are divided by this to keep the fit well conditioned, m."""


@dataclass(frozen=True)
class Layer:
    coefficients: Array

    def depth_at(self, points: Array) -> Array:
        """z of the layer at the x and y of one point or of many, in frame `oct`."""
        return _terms(points) @ self.coefficients


def fit_layer(points: Array) -> Layer | None:
    """A robust fit, cubic along the B-scans and linear across them. None if the points form no layer."""
    if len(points) < MIN_POINTS:
        return None
    terms, depth = _terms(points), points[:, 2]
    residual = depth - np.median(depth)
    for _ in range(8):
        scatter = max(1.48 * float(np.median(np.abs(residual))), 1e-6)
        weighted = terms.T * np.maximum(1 - (residual / (4 * scatter)) ** 2, 0) ** 2
        coefficients = np.linalg.lstsq(weighted @ terms, weighted @ depth, rcond=1e-10)[0]
        residual = depth - terms @ coefficients
    return Layer(coefficients) if scatter < MAX_SCATTER else None


def _terms(points: Array) -> Array:
    x, y = points[..., 0] / SCALE, points[..., 1] / SCALE
    return np.stack([np.ones_like(x), x, y, x * y, x * x, x * x * x], axis=-1)
