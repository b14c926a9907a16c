"""Measures the layers on the tip's A-scan from the points around it, since the needle hides that A-scan itself."""

from math import nan
from typing import NamedTuple

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.oct.layer import MAX_POINTS, MAX_SCATTER, MIN_POINTS, fit_layer_near
from eyecell.oct.robust import fit_robustly

RPE_REACH, ILM_REACH = 220e-6, 330e-6
"""The radii of the fits, m. The RPE's is small enough to follow the dome of a druse."""
WIDE_REACH = 600e-6
"""The radius of the fit that stands in where few points are near, m."""
RPE_NEAR, RPE_AGREEMENT, RPE_POINTS = 300e-6, 30e-6, 5
"""The RPE is sure only if RPE_POINTS points lie within RPE_NEAR of the tip and within RPE_AGREEMENT of the fit, m."""
MAX_OUTLIERS, MAX_RPE_SCATTER = 0.15, 10e-6
"""The largest share of the nearby points that may disagree, as at a lesion's border, and the others' scatter, m."""
SURROUNDED = 130e-6
"""Where the A-scans are dense, those points must lie within this distance, m."""
MIN_THICKNESS, MIN_ATROPHIC_THICKNESS = 125e-6, 85e-6
"""The thinnest retina with a sure RPE, m. In a thinner one, a thin choroid can look like a healthy RPE."""
RIDGE = np.array([1e-9, 1e-3, 1e-2, 0.03, 0.01, 0.03, 0.03])
"""The regularisation of 1, x, y, xy, x², y² and x³, with x and y in units of the fit's radius."""


class Height(NamedTuple):
    """A layer's z on one A-scan in frame `oct`, m, or NaN."""

    z: float = nan
    sure: bool = False
    dimple: float = nan


def measure_rpe(points: Array, place: Array, dense: bool) -> Height:
    """Returns the RPE at the x and y of `place`. `dense` says whether several B-scans lie within RPE_REACH."""
    if len(points) < MIN_POINTS:
        return Height()
    distances = np.hypot(*(points[:, :2] - place[:2]).T)
    nearest = np.argpartition(distances, RPE_POINTS - 1)[:RPE_POINTS]
    near, offsets, weights = select_near(points, place, RPE_REACH)
    if dense and len(near) >= 2 * MIN_POINTS and distances[nearest].max() < SURROUNDED:
        terms = polynomial_terms(offsets)[:, :6].copy()
        coefficients, scatter = fit_robustly(terms, near, weights, RIDGE[:6], 3e-6)
        outliers = np.average(np.abs(near - terms @ coefficients) > RPE_AGREEMENT, weights=weights)
        return Height(float(coefficients[0]), bool(outliers < MAX_OUTLIERS and scatter < MAX_RPE_SCATTER))
    if (layer := fit_layer_near(points, place, 0.0, WIDE_REACH)) is None:
        return Height()
    residual = np.median(np.abs(points[nearest, 2] - layer.depth_at(points[nearest])))
    sure = not dense and distances[nearest].max() < RPE_NEAR and residual < RPE_AGREEMENT
    return Height(float(layer.depth_at(place)), bool(sure))


def measure_ilm(points: Array, place: Array) -> Height:
    """Returns the ILM as it is now at the x and y of `place`."""
    near, offsets, weights = select_near(points, place, ILM_REACH)
    if len(near) >= 3 * MIN_POINTS:
        coefficients, scatter = fit_robustly(polynomial_terms(offsets), near, weights, RIDGE, 2e-6)
        if scatter < MAX_SCATTER:
            return Height(float(coefficients[0]), True, 0.0)
    layer = fit_layer_near(points, place, 0.0)
    return Height() if layer is None else Height(float(layer.depth_at(place)), True, 0.0)


def select_near(points: Array, place: Array, reach: float) -> tuple[Array, Array, Array]:
    """Returns z of the points within `reach`, their x and y from `place` in units of it, and their weights."""
    offsets = (points[:, :2] - place[:2]) / reach
    squares = offsets[:, 0] ** 2 + offsets[:, 1] ** 2
    chosen = np.flatnonzero(squares < 1)
    chosen = chosen[:: len(chosen) // MAX_POINTS + 1]
    return points[chosen, 2], offsets[chosen], (1 - squares[chosen]) ** 2 + 0.02


def polynomial_terms(offsets: Array) -> Array:
    x, y = offsets.T
    return np.column_stack([np.ones(len(x)), x, y, x * y, x * x, y * y, x * x * x])
