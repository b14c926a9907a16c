"""Locates the ILM and the RPE with sub-voxel accuracy, near their coarse paths.

`signal[z, x]` is one B-scan minus its noise floor, and `dz` is the depth of one row, m. A `guide` is a coarse path: it
holds a row for each group of `group` A-scans, or -1. The results have the same form.
"""

import numpy as np

from eyecell.core.kernels import inlined, kernel
from eyecell.geometry.spatial import Array
from eyecell.oct.evidence import RPE_BAND

EDGE = 0.72
"""A layer begins at this fraction of its brightness. On a logarithmic scale, blur makes 0.5 too early."""
ILM_SEARCH, ILM_BLUR = 28e-6, 12e-6
"""The search distance from the ILM's guide, and the depth that is averaged on each side of the edge, m."""
THICKEST_RPE = 44e-6
"""The largest thickness of the RPE, including the photoreceptor tips that merge with it, m."""
EVEN_BAND, MIN_LINE = 0.9, 0.1
"""A band up to 20 µm thicker is still the RPE alone if its upper part has the first fraction of the brightness of its
lower part, and a line over it stands out by the second."""
ALONG_ILM, ALONG, ALONG_MEMBRANE = 1, 3, 6
"""The number of groups on each side over which the ILM, the RPE and a membrane's gap are averaged."""
MEMBRANE, MAX_GAP, GAP_EDGE = 12e-6, 56e-6, 8e-6
"""A membrane's apparent thickness, the ILM's largest depth under its top, and the width of the ILM's edge there, m."""
CLEAR_GAP, MAX_VITREOUS = 38e-6, 0.3
"""The wider a gap, the darker: at CLEAR_GAP, m, no blur is left in it. Ganglion cells under thin fibres stay grey."""
MIN_FIBRES = 1.25
"""A narrower gap may be grey too, if nerve fibres follow it that are this much brighter than the tissue under them."""
MAX_GAP_BRIGHTNESS, MIN_GAP_CONTRAST, MIN_UNDER_GAP = 0.8, 0.1, 0.66
"""The gap's brightness, the rise from it to the retina, and the retina's brightness, as fractions of the membrane's."""


@kernel
def drop_shadows(signal: Array, guide: Array, group: int, rows: int, threshold: float) -> None:
    """Sets the guide to -1 in shadows, where the mean of `rows` rows under it is below `threshold`."""
    for x in range(len(guide)):
        if guide[x] < 0:
            continue
        total = 0
        for z in range(round(guide[x]), min(round(guide[x]) + rows, len(signal))):
            total += _sum_group(signal, np.uint32(z), np.uint32(x * group), group)
        if total < threshold * rows * group:
            guide[x] = -1


@kernel
def place_ilm(signal: Array, guide: Array, group: int, dz: float) -> Array:
    """Returns the row of the steepest rise in brightness near the guide."""
    rows, window, search = np.full(len(guide), -1.0, np.float32), max(round(ILM_BLUR / dz), 1), round(ILM_SEARCH / dz)
    above = search + 2 * window + 1
    profiles, tops = _profiles(signal, guide, group, above, 2 * above + 2, ALONG_ILM)
    for x in range(len(guide)):
        edge = _rising_edge(profiles[x], above - search, above + search + 1, window) if guide[x] >= 0 else -1.0
        if edge >= 0:
            rows[x] = tops[x] + edge
    return rows


@kernel
def pass_membrane(signal: Array, edges: Array, group: int, dz: float) -> Array:
    """Returns the ILM, given the first edge. That edge is a membrane's if a dark gap and a sharp rise follow it."""
    sheet, window = max(round(MEMBRANE / dz), 1), max(round(GAP_EDGE / dz), 1)
    gaps, last = np.zeros(len(edges)), round(MAX_GAP / dz)
    profiles, tops = _profiles(signal, edges, group, 0, last + 10 * window + 4, ALONG)
    for x in range(len(edges) if dz < GAP_EDGE else 0):
        if edges[x] < 0:
            continue
        sums, steepest, row = profiles[x], 0.0, 0
        membrane = _mean(sums, 1, sheet + 1)
        for z in range(sheet + 1, last + 2):
            gap = _mean(sums, z - window, z)
            rise = _mean(sums, z, z + window + 1) - gap
            if rise > steepest and gap < MAX_GAP_BRIGHTNESS * membrane:
                steepest, row = rise, z
        thin = _mean(sums, sheet + 1, sheet + 1 + window) < MAX_GAP_BRIGHTNESS * membrane
        bright = (
            max(_mean(sums, row, row + 2 * window), _mean(sums, row + window, row + 3 * window))
            > MIN_UNDER_GAP * membrane
        )
        dark = _darkest_row(sums, sheet, row) < max(1 - (row * dz - MEMBRANE) / CLEAR_GAP, MAX_VITREOUS) * membrane
        fibres = _mean(sums, row, row + 2 * window) > MIN_FIBRES * _mean(sums, row + 6 * window, row + 10 * window)
        if thin and bright and (dark or (fibres and row * dz < CLEAR_GAP)) and steepest > MIN_GAP_CONTRAST * membrane:
            gaps[x] = tops[x] + row - edges[x]
    return _add_agreed_gaps(edges, gaps)


@inlined
def _darkest_row(sums: Array, start: int, stop: int) -> float:
    darkest = _mean(sums, start, start + 1)
    for z in range(start + 1, stop):
        darkest = min(darkest, _mean(sums, z, z + 1))
    return darkest


@kernel
def _add_agreed_gaps(edges: Array, gaps: Array) -> Array:
    """Returns the edges plus the mean gap nearby, where most groups have one. A membrane is wider than speckle."""
    rows = edges.copy()
    for x in range(len(edges)):
        total, count, known = 0.0, 0, 0
        for other in range(max(x - ALONG_MEMBRANE, 0), min(x + ALONG_MEMBRANE + 1, len(edges))):
            total, count, known = total + gaps[other], count + (gaps[other] > 0), known + (edges[other] >= 0)
        if edges[x] >= 0 and 2 * count > known:
            rows[x] += total / count
    return rows


@kernel
def place_rpe(signal: Array, guide: Array, group: int, dz: float) -> Array:
    """Returns the row of the top of the bright band at the guide."""
    rows, band = np.full(len(guide), -1.0, np.float32), max(round(RPE_BAND / dz), 2)
    above = 3 * band + 2
    profiles, tops = _profiles(signal, guide, group, above, above + 3 * band + 3, ALONG)
    for x in range(len(guide)):
        edge = _top_of_band(profiles[x], above, band, max(band // 4, 1), THICKEST_RPE / dz) if guide[x] >= 0 else -1.0
        if edge >= 0:
            rows[x] = tops[x] + edge
    return rows


@kernel
def _profiles(signal: Array, guide: Array, group: int, above: int, length: int, along: int) -> tuple[Array, Array]:
    """Returns each group's cumulative profile around the guide, plus `along` neighbours a side, and its first row."""
    single, tops = np.zeros((len(guide), length), np.float32), np.zeros(len(guide))
    profiles, rounding = np.zeros_like(single), np.rint(guide) - guide
    for x in range(len(guide)):
        total, top, left = 0, round(guide[x]) - above - 1, np.uint32(x * group)
        for k in range(1, length if guide[x] >= 0 else 0):
            total += _sum_group(signal, np.uint32(min(max(top + k, 0), len(signal) - 1)), left, group)
            single[x, k] = total
    for x in range(len(guide)):
        profile, shift, count = profiles[x], 0.0, 0
        for other in range(max(x - along, 0), min(x + along + 1, len(guide)) if guide[x] >= 0 else 0):
            if guide[other] >= 0:
                part, shift, count = single[other], shift + rounding[other], count + 1
                for k in range(length):
                    profile[k] += part[k]
        tops[x] = guide[x] + shift / max(count, 1) - above
    return profiles, tops


@kernel
def _top_of_band(sums: Array, guide: int, band: int, step: int, thickest: float) -> float:
    """Returns where the RPE begins in one profile, or -1."""
    top = bottom = guide
    for z in range(guide - band // 2, guide + band // 2 + 1):
        if sums[z + band] - sums[z] > sums[top + band] - sums[top]:
            top = z
    edge = _rising_edge(sums, top - band, top + band // 4 + 1, step)
    if edge < 0:
        return edge
    steepest = 0.0
    for z in range(top + band // 2, top + 2 * band):
        fall = _mean(sums, z - 2 * step, z) - _mean(sums, z, z + 2 * step)
        if fall > steepest:
            steepest, bottom = fall, z
    highest = bottom - 0.5 - thickest
    if edge >= highest or (edge >= highest - 2.5 * step and _is_one_band(sums, round(edge), bottom, step)):
        return edge
    return max(_skip_ellipsoid_zone(sums, edge, step), highest)


@kernel
def _is_one_band(sums: Array, top: int, bottom: int, step: int) -> bool:
    """Returns whether a band is evenly bright, with the photoreceptors' line apart from it, over a dark gap."""
    if top < 3 * step or bottom - top < 4 * step:
        return False
    upper, lower = _mean(sums, top + 1, top + 3 * step), _mean(sums, top + 3 * step, bottom)
    gap, line = _mean(sums, top - 3 * step, top - step), 0.0
    for z in range(max(top - 10 * step, 0), top - 5 * step):
        line = max(line, _mean(sums, z, z + 2 * step))
    return upper > EVEN_BAND * lower and line - gap > MIN_LINE * upper


@kernel
def _skip_ellipsoid_zone(sums: Array, edge: float, step: int) -> float:
    """Returns the dark gap in a band that is twice as thick as the RPE, because it begins with the photoreceptors."""
    z = round(edge)
    if not 3 * step <= z < len(sums) - 6 * step:
        return edge
    above, first = _mean(sums, z - 3 * step, z - step), _mean(sums, z, z + step)
    if _mean(sums, z + 4 * step, z + 6 * step) < first - 0.35 * (first - above):
        return edge
    darkest, row = np.inf, z
    for start in range(z + step, z + 5 * step // 2 + 1):
        value = _mean(sums, start, start + step)
        if value < darkest:
            darkest, row = value, start
    return row + (step - 1) / 2


@kernel
def _rising_edge(sums: Array, start: int, stop: int, window: int) -> float:
    """Returns where the steepest rise between two rows passes EDGE of its height, or -1 if nothing rises."""
    steepest, row = 0.0, -1
    for z in range(max(start, window + 1), min(stop, len(sums) - 2 * window - 1)):
        rise = _mean(sums, z, z + window) - _mean(sums, z - window, z)
        if rise > steepest:
            steepest, row = rise, z
    if row < 0:
        return -1.0
    dark, bright = _mean(sums, row - 1 - window, row - 1), _mean(sums, row + 1, row + 1 + window)
    level, last = dark + EDGE * (bright - dark), dark
    for z in range(row - 1, row + window + 1):
        value = _mean(sums, z, z + 1)
        if value >= level > last:
            return z - (value - level) / (value - last)
        last = value
    return row - 0.5


@inlined
def _sum_group(signal: Array, z: np.uint32, left: np.uint32, count: int) -> int:
    """Returns the sum of a group. For speed, the indices are unsigned and the most common group size is unrolled."""
    if count == 4:
        return signal[z, left] + signal[z, left + 1] + signal[z, left + 2] + signal[z, left + 3]
    total = 0
    for k in range(count):
        total += signal[z, left + k]
    return total


@inlined
def _mean(sums: Array, start: int, stop: int) -> float:
    return (sums[np.uint32(stop)] - sums[np.uint32(start)]) * np.float32(1 / (stop - start))
