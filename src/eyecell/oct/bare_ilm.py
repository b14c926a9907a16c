"""Finds the ILM where no RPE shows under it: over blood, or just above the bottom of the volume."""

import numpy as np

from eyecell.core.kernels import inlined, kernel
from eyecell.geometry.spatial import Array

THICKNESS = 48e-6
"""The tissue under the ILM is bright for at least this depth, m. A needle's echo and the hyaloid are thinner."""
MIN_BRIGHTNESS = 3.0
"""Its least brightness, as a multiple of the least brightness of any tissue."""
MAX_HAZE = 0.25
"""The brightness just over the edge, as a fraction of that under it. A mirror image is too smeared to pass."""
MAX_SLOPE, MIN_WIDTH = 0.6, 270e-6
"""The steepest slope of such an ILM, and its least width, m."""


@kernel
def find_bare_ilm(cells: Array, wanted: Array, tissue: float, dz: float, dx: float) -> Array:
    """Returns the ILM's row in the `wanted` columns of a coarse B-scan, or -1. A cell is `dz` deep and `dx` wide, m."""
    rows, half = np.full(len(wanted), -1, np.int32), max(round(THICKNESS / 2 / dz), 1)
    for x in np.flatnonzero(wanted):
        rows[x] = _first_edge(cells[:, x], half, MIN_BRIGHTNESS * tissue)
    start, step = 0, max(round(MAX_SLOPE * dx / dz), 1)
    for stop in range(1, len(rows) + 1):
        if stop == len(rows) or min(rows[stop], rows[stop - 1]) < 0 or abs(rows[stop] - rows[stop - 1]) > step:
            if (stop - start) * dx < MIN_WIDTH:
                rows[start:stop] = -1
            start = stop
    return rows


@inlined
def _first_edge(column: Array, half: int, least: float) -> int:
    """Returns the top of the first bright structure if it is sharp and thick, or else -1."""
    for z in range(2 * half + 1, len(column) - 2 * half - 1):
        if column[z] > least and column[z + half] > least / 2:
            top = z + 1 if column[z] < 0.6 * column[z + 1] else z
            over = column[max(top - 1 - half, 0) : top - 1].mean()
            upper, lower = column[top : top + half].mean(), column[top + half : top + 2 * half].mean()
            return top if over < MAX_HAZE * upper and lower > 0.45 * upper else -1
    return -1
