"""Separates the dimple that the needle presses into the ILM from the ILM's own relief. Points are in frame `oct`."""

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.oct.layer import MAX_SCATTER, MIN_POINTS
from eyecell.oct.robust import fit_robustly, solve_weighted
from eyecell.oct.site import RIDGE, Height, measure_ilm, polynomial_terms, select_near

REACH = 750e-6
"""The radius of the fit, m."""
WIDTHS = (65e-6, 90e-6, 125e-6, 170e-6, 230e-6)
"""The standard deviations of the bell curves that are tried as the dimple's shape, m."""
SMALL = (10e-6, 25e-6)
"""A dimple under the first size is taken for noise. From the second on it counts fully, m."""
CELL = 45e-6
"""The size of the cells in which two views of the ILM are compared, m."""
MAX_CHANGE, OUTLIER = 9e-6, 15e-6
"""The scatter at which an earlier view shows another piece of retina, and the residual of an outlier, m."""


def measure_undimpled_ilm(points: Array, tip: Array, earlier: Array) -> Height:
    """Returns where the ILM would be without the needle, and how far the needle presses it down.

    `earlier` has the ILM's points from before the needle touched it. Since then the retina has moved as a whole, so
    the change is a plane plus the dimple. Without such points, the relief is taken to be a low polynomial.
    """
    plain, before = measure_ilm(points, tip), measure_ilm(earlier, tip)
    z, dimple, scatter = _fit(_subtract(points, earlier, tip), tip, 3) if before.sure else (0.0, 0.0, np.inf)
    if scatter < MAX_CHANGE:
        z += before.z
    else:
        z, dimple, scatter = _fit(points, tip, len(RIDGE))
    if scatter > MAX_SCATTER:
        return Height()
    if tip[2] < min(z, plain.z) - SMALL[1]:
        return plain
    share = float(np.interp(dimple, SMALL, (0, 1))) if plain.sure else 1.0
    return Height(z if share == 1 else share * z + (1 - share) * plain.z, True, max(dimple, 0.0))


def _fit(points: Array, tip: Array, count: int) -> tuple[float, float, float]:
    """Fits `count` terms of the polynomial plus a bell. Returns the two heights at the tip, and the scatter."""
    z, offsets, weights = select_near(points, tip, REACH)
    if len(z) < MIN_POINTS:
        return 0.0, 0.0, np.inf
    squares, ridge = REACH**2 * np.sum(offsets**2, axis=1), np.append(RIDGE[:count], 1e-3)
    terms = np.column_stack([polynomial_terms(offsets)[:, :count], squares])

    def fit(width: float) -> tuple[Array, float, float]:
        terms[:, -1] = np.exp(squares * (-0.5 / width**2))
        coefficients, scatter = fit_robustly(terms, z, weights, ridge, 3e-6)
        return coefficients, scatter, float(weights @ np.minimum((z - terms @ coefficients) ** 2, OUTLIER**2))

    costs = [fit(width)[2] for width in WIDTHS]
    best = min(max(int(np.argmin(costs)), 1), len(costs) - 2)
    left, middle, right = costs[best - 1 : best + 2]
    shift = min(max((left - right) / (2 * max(left + right - 2 * middle, 1e-30)), -1), 1)
    coefficients, scatter, _ = fit(float(np.interp(best + shift, range(len(costs)), WIDTHS)))
    return float(coefficients[0]), float(coefficients[-1]), scatter


def _subtract(points: Array, earlier: Array, tip: Array) -> Array:
    """Returns the points near the tip that were also seen earlier, with the change of z as their z."""
    now, then = (p[np.abs(p[:, :2] - tip[:2]).max(axis=1) < REACH] for p in (points, earlier))
    terms_now, terms_then = (polynomial_terms((p[:, :2] - tip[:2]) / REACH) for p in (now, then))
    trend = solve_weighted(terms_then, then[:, 2].copy(), np.ones(len(then)), RIDGE, np.zeros(len(RIDGE)))
    side = int(2 * REACH / CELL) + 1
    cells_now, cells_then = (((p[:, :2] - tip[:2] + REACH) / CELL).astype(int) @ (1, side) for p in (now, then))
    counts = np.bincount(cells_then, minlength=side**2)[cells_now]
    relief = np.bincount(cells_then, then[:, 2] - terms_then @ trend, side**2)[cells_now] / np.maximum(counts, 1)
    return np.column_stack([now[:, :2], now[:, 2] - terms_now @ trend - relief])[counts > 0]
