"""Separates the dimple that the needle presses into the ILM from the ILM's own relief. Points are in frame `oct`."""

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.oct.layer import MAX_SCATTER, MIN_POINTS
from eyecell.oct.robust import fit_robustly, solve_weighted
from eyecell.oct.site import RIDGE, Height, measure_ilm, polynomial_terms, select_near

REACH = 750e-6
"""The radius of the fit, m."""
WIDTH = 140e-6
"""The dimple is a bell curve. This is the first guess of its standard deviation, m."""
SHAPE_SIGMAS, MAX_SHAPE = np.array([0.4, 0.2, 0.2]), np.array([0.8, 0.5, 0.5])
"""The prior and the limit of the logarithm of its width over WIDTH, and of its offset from the tip in WIDTHs."""
NOISE = 6e-6
"""The weight of that prior, as the error of a point, m. It is generous, because neighbours share their errors."""
SMALL = (10e-6, 25e-6)
"""A dimple under the first size is taken for noise. From the second on it counts fully, m."""
CELL = 45e-6
"""The size of the cells in which two views of the ILM are compared, m."""
MAX_CHANGE = 9e-6
"""The scatter at which an earlier view is taken to show another piece of retina, m."""
ITERATIONS = 4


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
    relief, shape, height = polynomial_terms(offsets)[:, :count], np.zeros(3), 0.0
    ridge = np.concatenate([RIDGE[:count], [1e-3], (NOISE / SHAPE_SIGMAS) ** 2])
    for _ in range(ITERATIONS):  # Gauss-Newton on the bell's shape
        narrowing = np.exp(-shape[0])
        scaled = (offsets * (REACH / WIDTH) - shape[1:]) * narrowing
        squares = scaled[:, 0] ** 2 + scaled[:, 1] ** 2
        bell = np.exp(-squares / 2)
        slopes = height * bell[:, None] * np.column_stack([squares, narrowing * scaled])
        found, scatter = fit_robustly(np.column_stack([relief, bell, slopes]), z + slopes @ shape, weights, ridge, 3e-6)
        height, shape = float(found[count]), np.clip(found[-3:], -MAX_SHAPE, MAX_SHAPE)
    return float(found[0]), height, scatter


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
