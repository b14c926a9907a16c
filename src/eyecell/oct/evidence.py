"""How much each cell of a coarse B-scan looks like the ILM, and like the RPE.

`cells[z, x]` is the brightness over the noise floor, and `dz` is a cell's depth in metres. The scores are indexed
[x, z]. A clear layer scores about 0.5, and a score below 0 speaks against the layer.
"""

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.kernels import inlined, kernel

TISSUE = (24e-6, 60e-6, 125e-6, 175e-6)
"""Under the ILM, the range down to each of these is bright. Under a needle or the hyaloid, one is dark, m."""
RISE = 32e-6
"""The depth on each side of the ILM over which its rise is measured, m."""
RPE_RANGE, RPE_BAND = (100e-6, 1.4e-3), 32e-6
"""How far under the ILM the RPE may lie, from a fovea to severe oedema; and its thickness, m."""
BESIDE_BAND = 48e-6
"""The depth of the darker tissue over and under the RPE that it is compared with, m."""
IMPOSSIBLE = -1.0
F32 = np.float32
"""One double among them would make a whole loop run in double precision."""


@kernel
def score_ilm(cells: Array, tissue: float, dz: float) -> Array:
    """Scores a sharp rise into thick tissue, with no tissue over it. `tissue` is the least brightness of tissue.

    The rise counts as a share of the brightness under it, so that of the hyaloid or of haze is small.
    """
    depth, width = cells.shape
    near, middle, deep = _count(RISE, dz), max(_count(TISSUE[1], dz), 2), max(_count(TISSUE[2], dz), 3)
    sums, first = _running_sums(cells), np.zeros((depth + middle, width), np.float32)
    brightest = _brightest_below(sums, _count(RPE_BAND, dz))
    scores, least = np.full((depth, width), IMPOSSIBLE, np.float32), F32(tissue)
    per_near, per_middle, per_deep = F32(1 / near), F32(1 / middle), F32(1 / (deep - middle))
    for z in range(near, depth - deep):
        over, at, under, further, furthest = sums[z - near], sums[z], sums[z + near], sums[z + middle], sums[z + deep]
        deeper, out, covering, before, best = (
            brightest[z + deep],
            scores[z],
            first[z],
            first[z + middle - 1],
            first[z + middle],
        )
        for x in range(width):
            upper, lower = (further[x] - at[x]) * per_middle, (furthest[x] - further[x]) * per_deep
            usual = max(max(upper, lower), F32(0.35) * deeper[x]) + least
            rise = (under[x] - at[x] - at[x] + over[x]) * per_near / usual
            thick = min(min(min(upper, F32(2) * lower) / (F32(2) * least), F32(1.5) * deeper[x] / usual), F32(1))
            score = min(rise, F32(0.8)) * thick * thick - F32(0.15)
            best[x] = max(before[x], score)
            out[x] = score - covering[x]
    return np.ascontiguousarray(scores.T)


@kernel
def score_rpe(cells: Array, ilm: Array, tissue: float, dz: float) -> Array:
    """Scores the top of a band that is brighter than what lies over and under it, and is the deepest such band.

    `ilm` is the ILM's row in each column, or -1.
    """
    depth, width = cells.shape
    band, beside = max(_count(RPE_BAND, dz), 2), _count(BESIDE_BAND, dz)
    sums, scores = _running_sums(cells), np.full((width, depth), IMPOSSIBLE, np.float32)
    ridges, brightest = np.zeros((depth, width), np.float32), np.zeros(width, np.float32)
    deeper = np.zeros((depth + band + beside + 1, width), np.float32)
    least, most = np.int32(RPE_RANGE[0] / dz), np.int32(RPE_RANGE[1] / dz)
    per_band, per_beside = F32(1 / band), F32(1 / beside)
    for z in range(depth - band - beside, 2 * beside - 1, -1):
        a, b, c, d, e = sums[z - 2 * beside], sums[z - beside], sums[z], sums[z + band], sums[z + band + beside]
        out, best, best_below, here = ridges[z], deeper[z], deeper[z + 1], np.int32(z)
        for x in range(width):
            level = (d[x] - c[x]) * per_band
            rise, fall = level - min(b[x] - a[x], c[x] - b[x]) * per_beside, level - (e[x] - d[x]) * per_beside
            out[x] = min(rise, F32(0.5) * (rise + fall), F32(2) * fall)
            best[x] = max(best_below[x], out[x])
            brightest[x] = max(brightest[x], level * F32(here >= ilm[x] + least))
    for x in range(width):
        if ilm[x] >= 0:
            scale = F32(1.5 / (brightest[x] + 2 * tissue))
            for z in range(ilm[x] + least, min(ilm[x] + most, depth)):
                scores[x, z] = (ridges[z, x] - F32(0.7) * deeper[z + band + beside, x]) * scale - F32(0.12)
    return scores


@kernel
def _running_sums(cells: Array) -> Array:
    """Returns the sums down each column, so that the mean over any range is one difference."""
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
def _count(length: float, dz: float) -> int:
    return max(round(length / dz), 1)
