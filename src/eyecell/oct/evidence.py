"""Scores how much each cell of a coarse B-scan looks like the ILM, and like the RPE.

`cells[z, x]` is the brightness above the noise floor, and `dz` is a cell's depth, m. The scores are indexed [x, z].
A clear layer scores about 0.5, and a negative score is evidence against the layer.
"""

import numpy as np

from eyecell.core.kernels import inlined, kernel
from eyecell.geometry.spatial import Array

TISSUE = (24e-6, 60e-6, 125e-6, 175e-6)
"""Depths under the ILM, m. Tissue is bright down to the second and the third; a needle or the hyaloid is not."""
RISE = 32e-6
"""The depth on each side of the ILM over which its rise is measured, m."""
MIN_RISE, FULL_RISE = 0.15, 0.8
"""The rises in brightness that score 0 and the maximum, as fractions of the brightness under the edge."""
MIN_INNER_BRIGHTNESS = 0.35
"""The inner retina is assumed to have at least this fraction of the RPE's brightness."""
MIN_CHOROID_BRIGHTNESS = 0.25
"""A band gets its full score only with this fraction of its brightness under it. Under blood it is dark."""
MIN_BAND_CONTRAST = 0.08
"""A band scores 0 if its contrast is this fraction of the brightest band in its column."""
DEEPER_WEIGHT = 0.7
"""The weight of a deeper band as a penalty. It is below 1 because the choroid has weak bands of its own."""
RPE_RANGE, RPE_BAND = (100e-6, 1.4e-3), 32e-6
"""The range of the RPE's depth under the ILM, from a fovea to severe oedema, and the RPE's thickness, m."""
BESIDE_BAND = 48e-6
"""The depth of the darker tissue over and under the RPE that it is compared with, m."""
IMPOSSIBLE = -1.0
F32 = np.float32
"""The type of all constants in the loops. A single float64 would make a whole loop run in double precision."""


@kernel
def score_ilm(cells: Array, tissue: float, dz: float) -> Array:
    """Scores a sharp rise into thick tissue, with no tissue over it. `tissue` is the least brightness of tissue.

    The rise is relative to the brightness under it, so the hyaloid and haze score little. The best score higher up is
    subtracted, so an edge inside the retina scores less than the ILM.
    """
    depth, width = cells.shape
    near, middle, deep = _to_rows(RISE, dz), max(_to_rows(TISSUE[1], dz), 2), max(_to_rows(TISSUE[2], dz), 3)
    sums, best_above = _running_sums(cells), np.zeros((depth + middle, width), np.float32)
    brightest = _brightest_below(sums, _to_rows(RPE_BAND, dz))
    scores, min_tissue = np.full((depth, width), IMPOSSIBLE, np.float32), F32(tissue)
    for z in range(near, depth - deep):
        over, at, under, further, furthest = sums[z - near], sums[z], sums[z + near], sums[z + middle], sums[z + deep]
        penalty, best_before, best = best_above[z], best_above[z + middle - 1], best_above[z + middle]
        deeper, out = brightest[z + deep], scores[z]
        for x in range(width):
            upper, lower = (further[x] - at[x]) * F32(1 / middle), (furthest[x] - further[x]) * F32(1 / (deep - middle))
            reference = max(max(upper, lower), F32(MIN_INNER_BRIGHTNESS) * deeper[x]) + min_tissue
            rise = (under[x] - at[x] - at[x] + over[x]) * F32(1 / near) / reference
            # From 0 to 1: there is tissue just under the edge, and something as bright as an RPE further down.
            thick = min(min(min(F32(0.5) * upper, lower) / min_tissue, F32(1.5) * deeper[x] / reference), F32(1))
            score = min(rise, F32(FULL_RISE)) * thick * thick - F32(MIN_RISE)
            best[x], out[x] = max(best_before[x], score), score - penalty[x]
    return np.ascontiguousarray(scores.T)


@kernel
def score_rpe(cells: Array, ilm: Array, tissue: float, dz: float) -> Array:
    """Scores the top of a band that is brighter than what lies over and under it, and is the deepest such band.

    `ilm` is the ILM's row in each column, or -1. The score is normalised per column, so shadows do not lower it.
    """
    depth, width = cells.shape
    band, beside = max(_to_rows(RPE_BAND, dz), 2), _to_rows(BESIDE_BAND, dz)
    sums, ridges = _running_sums(cells), np.zeros((depth, width), np.float32)
    best_below, brightest = np.zeros((depth + band + beside + 1, width), np.float32), _brightest_below(sums, band)
    for z in range(depth - band - beside, 2 * beside - 1, -1):
        a, b, c, d, e = sums[z - 2 * beside], sums[z - beside], sums[z], sums[z + band], sums[z + band + beside]
        last = sums[z + band + beside - 1]
        out, best, best_before, deeper = ridges[z], best_below[z], best_below[z + 1], best_below[z + band + beside]
        for x in range(width):
            level = (d[x] - c[x]) * F32(1 / band)
            # The photoreceptors just over the RPE can be bright too, so the darker of two ranges counts.
            rise = level - min(b[x] - a[x], c[x] - b[x]) * F32(1 / beside)
            fall = level - (e[x] - d[x]) * F32(1 / beside)
            choroid = (e[x] - last[x]) * F32(1 / MIN_CHOROID_BRIGHTNESS)
            ridge = min(min(rise, F32(0.5) * (rise + fall)), min(F32(2) * fall, choroid))
            best[x], out[x] = max(best_before[x], ridge), ridge - F32(DEEPER_WEIGHT) * deeper[x]
    scores = np.full((width, depth), IMPOSSIBLE, np.float32)
    for x in range(width):
        first, last = min(ilm[x] + int(RPE_RANGE[0] / dz), depth), min(ilm[x] + int(RPE_RANGE[1] / dz), depth)
        scale = F32(1 / (brightest[first, x] + 2 * tissue))
        for z in range(first, last if ilm[x] >= 0 else first):
            scores[x, z] = F32(1.5) * (ridges[z, x] * scale - F32(MIN_BAND_CONTRAST))
    return scores


@kernel
def _running_sums(cells: Array) -> Array:
    """Returns the cumulative sums down each column, so that the mean over any range is one difference."""
    sums = np.zeros((len(cells) + 1, cells.shape[1]), np.float32)
    for z in range(len(cells)):
        row, before, after = cells[z], sums[z], sums[z + 1]
        for x in range(len(row)):
            after[x] = before[x] + max(row[x], F32(0))
    return sums


@kernel
def _brightest_below(sums: Array, band: int) -> Array:
    """Returns the mean of the brightest `band` rows at or under each row."""
    brightest = np.zeros(sums.shape, np.float32)
    for z in range(len(sums) - band - 1, -1, -1):
        top, bottom, below, out = sums[z], sums[z + band], brightest[z + 1], brightest[z]
        for x in range(len(out)):
            out[x] = max(below[x], (bottom[x] - top[x]) * F32(1 / band))
    return brightest


@inlined
def _to_rows(length: float, dz: float) -> int:
    return max(round(length / dz), 1)
