"""One pass over a volume, B-scan by B-scan: the ILM, the RPE, and the strongest echo above them.

Depths here are in bins of a few voxels, and layers are sought in groups of a few A-scans.
"""

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.kernels import kernel

TISSUE = (24e-6, 60e-6, 125e-6, 175e-6)
"""Under the ILM, the range down to each of these is bright. Under a needle or a floater, one is dark, m."""
ECHO = 12e-6
"""The depth over which an echo is averaged, m."""
ABOVE_ILM = 30e-6
"""An echo nearer to the ILM than this is mixed with tissue, m."""
EDGE = 0.72
"""Share of a layer's brightness at which it begins. On a logarithmic scale, blur puts half of it too early."""
RPE_RANGE, RPE_BAND = (120e-6, 520e-6), 32e-6
"""Under the ILM, where its middle may lie; and its thickness, m."""
DEPTHS = 2**14
"""More than any volume has. A brightness times this, less a depth, lets one `max` find both, which vectorises."""
ALONG = 3
"""Groups on each side over which the RPE is averaged."""


@kernel
def sweep(
    voxels: Array, lines: Array, floor: float, tissue_level: float, depth_bin: int, group: int, dz: float
) -> tuple[Array, Array, Array, Array]:
    """Each group's ILM and RPE, or -1; each A-scan's echo and its level. `dz` is the depth of a bin."""
    depth, scans, width = voxels.shape[0] // depth_bin, voxels.shape[1], voxels.shape[2]
    ilm, rpe = np.full((scans, width // group), -1.0, np.float32), np.full((scans, width // group), -1.0, np.float32)
    echo, level = np.zeros((scans, width), np.int16), np.zeros((scans, width), np.float32)
    binned, sums = np.empty((depth, width), np.int16), np.zeros((depth + 1, width // group), np.float32)
    for y in range(scans):
        _bin(voxels, y, lines, floor, depth_bin, binned)
        _accumulate(binned, group, np.float32(1 / (group * depth_bin)), sums)
        _find_ilm(sums, np.float32(tissue_level), dz, ilm[y])
        _find_rpe(sums, ilm[y], dz, rpe[y])
        _find_echoes(binned, ilm[y], group, dz, echo[y], level[y])
    return ilm, rpe, echo, level


@kernel
def _bin(voxels: Array, y: int, lines: Array, floor: float, depth_bin: int, binned: Array) -> None:
    for z in range(len(binned)):
        total = binned[z]
        for x in range(len(total)):
            total[x] = 0
        for source in range(z * depth_bin, (z + 1) * depth_bin):
            row = voxels[source, y]
            if lines[source]:
                for x in range(len(total)):
                    total[x] += np.int16(floor)
            else:
                for x in range(len(total)):
                    total[x] += row[x]


@kernel
def _accumulate(binned: Array, group: int, scale: float, sums: Array) -> None:
    """Each group's running sum down the A-scan, so that the mean over any range is one difference."""
    for z in range(len(binned)):
        row, before, after = binned[z], sums[z], sums[z + 1]
        if group == 4:  # A constant stride vectorises.
            for x in range(len(after)):
                after[x] = before[x] + scale * np.float32(
                    np.int32(row[4 * x] + row[4 * x + 1] + row[4 * x + 2] + row[4 * x + 3])
                )
        else:
            for x in range(len(after)):
                after[x] = before[x] + scale * np.float32(row[x])


@kernel
def _find_ilm(sums: Array, bright: float, dz: float, ilm: Array) -> None:
    near, middle, deep, far = [max(round(TISSUE[k] / dz), k + 1) for k in range(4)]
    first, second = bright * np.float32(near), bright * np.float32(middle - near)
    third, fourth = bright * np.float32(deep - middle), bright * np.float32(far - deep)
    start = np.full(len(ilm), DEPTHS, np.int32)
    for z in range(len(sums) - far):
        a, b, c, d, e = sums[z], sums[z + near], sums[z + middle], sums[z + deep], sums[z + far]
        for x in range(len(start)):
            least = min(min(b[x] - a[x] - first, c[x] - b[x] - second), min(d[x] - c[x] - third, e[x] - d[x] - fourth))
            start[x] = min(start[x], np.int32(z + DEPTHS * (least <= 0)))
    for x in range(len(ilm)):
        if 1 < start[x] < DEPTHS:
            ilm[x] = _rising_edge(sums, x, x + 1, start[x] - 1, start[x] + middle, max(round(ECHO / dz), 1))


@kernel
def _find_rpe(sums: Array, ilm: Array, dz: float, rpe: Array) -> None:
    """The top of the brightest band under the inner retina."""
    band, count = max(round(RPE_BAND / dz), 2), len(ilm)
    best, bright = np.zeros(count, np.int32), np.zeros(count + 2 * ALONG, np.float32)
    low, high = len(sums), 0
    for x in range(count):
        if ilm[x] >= 0:
            low, high = min(low, int(ilm[x])), max(high, int(ilm[x]))
    least, most = np.float32(RPE_RANGE[0] / dz - band / 2), np.float32(RPE_RANGE[1] / dz - band / 2)
    for z in range(low + int(least), min(high + int(most), len(sums) - band - 1)):
        above, below, inner, here = sums[z], sums[z + band], bright[ALONG:], np.float32(z)
        for x in range(count):
            inner[x] = below[x] - above[x]
        for x in range(count):
            total = np.float32(0)
            for k in range(2 * ALONG + 1):
                total += bright[x + k]
            allowed = (here - ilm[x] >= least) & (here - ilm[x] <= most)
            best[x] = max(best[x], np.int32(np.int32(np.int32(total) * DEPTHS - z) * allowed))
    top = -best % DEPTHS
    for x in range(count):
        if ilm[x] >= 0 and top[x] > band:
            left, right = max(x - ALONG, 0), min(x + ALONG + 1, count)
            edge = _rising_edge(sums, left, right, top[x] - band, top[x] + band // 4 + 1, max(band // 4, 1))
            rpe[x] = _past_ellipsoid_zone(sums, left, right, edge, max(band // 4, 1))


@kernel
def _past_ellipsoid_zone(sums: Array, left: int, right: int, edge: float, step: int) -> float:
    """A bright band that is twice as thick as the RPE begins with the photoreceptors. The RPE follows their shadow."""
    z = round(edge)
    if not 3 * step <= z < len(sums) - 6 * step:
        return edge
    above, first = _mean(sums, left, right, z - 3 * step, z - step), _mean(sums, left, right, z, z + step)
    if _mean(sums, left, right, z + 4 * step, z + 6 * step) < first - 0.35 * (first - above):
        return edge
    darkest, place = np.inf, z
    for start in range(z + step, z + 5 * step // 2 + 1):
        value = _mean(sums, left, right, start, start + step)
        if value < darkest:
            darkest, place = value, start
    return place + (step - 1) / 2


@kernel
def _mean(sums: Array, left: int, right: int, start: int, stop: int) -> float:
    """Over depths, of the sum of some groups."""
    total = 0.0
    for x in range(left, right):
        total += sums[stop, x] - sums[start, x]
    return total / (stop - start)


@kernel
def _rising_edge(sums: Array, left: int, right: int, start: int, stop: int, reach: int) -> float:
    """The steepest rise between two depths, placed where it passes EDGE of its height. -1 if nothing rises."""
    steepest, place = 0.0, -1
    for z in range(max(start, reach + 1), min(stop, len(sums) - 2 * reach - 1)):
        rise = _mean(sums, left, right, z, z + reach) - _mean(sums, left, right, z - reach, z)
        if rise > steepest:
            steepest, place = rise, z
    if place < 0:
        return -1.0
    dark = _mean(sums, left, right, place - 1 - reach, place - 1)
    bright = _mean(sums, left, right, place + 1, place + 1 + reach)
    level, last = dark + EDGE * (bright - dark), dark
    for z in range(place - 1, place + reach + 1):
        value = _mean(sums, left, right, z, z + 1)
        if value >= level > last:
            return z - (value - level) / (value - last)
        last = value
    return place - 0.5


@kernel
def _find_echoes(binned: Array, ilm: Array, group: int, dz: float, echo: Array, level: Array) -> None:
    """An echo is the sum of three bins."""
    limits, best = np.empty(len(echo), np.int32), np.zeros(len(echo), np.int32)
    for x in range(len(echo)):
        surface = ilm[min(x // group, len(ilm) - 1)]
        limits[x] = len(binned) if surface < 0 else int(surface - ABOVE_ILM / dz)
    for z in range(1, min(limits.max(), len(binned) - 1)):
        above, row, below, here = binned[z - 1], binned[z], binned[z + 1], np.int32(z)
        for x in range(len(best)):
            total = np.int16(above[x] + row[x] + below[x])
            best[x] = max(best[x], np.int32(np.int32(total * DEPTHS - here) * (here < limits[x])))
    for x in range(len(echo)):
        echo[x], level[x] = -best[x] % DEPTHS, -(-best[x] // DEPTHS) / 3


@kernel
def echo_depths(
    voxels: Array, rows: Array, columns: Array, rough: Array, reach: int, lines: Array, least: float
) -> Array:
    """The centroid of each echo in voxels, from all that is brighter than `least` within `reach` of it."""
    depths = np.empty(len(rows))
    for index in range(len(rows)):
        total, moment = 1e-9, 1e-9 * rough[index]
        for z in range(max(int(rough[index]) - reach, 0), min(int(rough[index]) + reach + 1, len(voxels))):
            weight = 0.0 if lines[z] else max(voxels[z, rows[index], columns[index]] - least, 0.0) ** 2
            total, moment = total + weight, moment + weight * z
        depths[index] = moment / total
    return depths
