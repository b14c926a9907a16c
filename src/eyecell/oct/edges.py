"""Places the ILM and the RPE to a fraction of a voxel, near their coarse paths.

`signal[z, x]` is one B-scan over its noise floor, and `dz` is the depth of its rows in metres. A guide has a row for
each group of `group` A-scans, or -1. So have the results.
"""

import numpy as np

from eyecell.core.kernels import inlined, kernel
from eyecell.geometry.spatial import Array
from eyecell.oct.evidence import RPE_BAND

EDGE = 0.72
"""Share of a layer's brightness at which it begins. On a logarithmic scale, blur puts half of it too early."""
ILM_SEARCH, ILM_BLUR = 28e-6, 12e-6
"""How far from its guide the ILM is sought, and the depth that is averaged on each side of it, m."""
THICKEST_RPE = 44e-6
"""With the tips of the photoreceptors, which merge with it, m."""
ALONG_ILM, ALONG = 1, 3
"""Groups on each side over which the ILM and the RPE are averaged."""


@kernel
def drop_shadows(signal: Array, guide: Array, group: int, rows: int, least: float) -> None:
    """Sets the guide to -1 where the mean of so many rows under it is below `least`. A path bridges such a shadow."""
    for x in range(len(guide)):
        if guide[x] < 0:
            continue
        total = 0
        for z in range(round(guide[x]), min(round(guide[x]) + rows, len(signal))):
            total += _sum_across(signal, np.uint32(z), np.uint32(x * group), group)
        if total < least * rows * group:
            guide[x] = -1


@kernel
def place_ilm(signal: Array, guide: Array, group: int, dz: float) -> Array:
    """Returns the steepest rise near the guide."""
    rows, reach, search = np.full(len(guide), -1.0, np.float32), max(round(ILM_BLUR / dz), 1), round(ILM_SEARCH / dz)
    above = search + 2 * reach + 1
    profiles, tops = _profiles(signal, guide, group, above, 2 * above + 2, ALONG_ILM)
    for x in range(len(guide)):
        edge = _rising_edge(profiles[x], above - search, above + search + 1, reach) if guide[x] >= 0 else -1.0
        if edge >= 0:
            rows[x] = tops[x] + edge
    return rows


@kernel
def place_rpe(signal: Array, guide: Array, group: int, dz: float) -> Array:
    """Returns the top of the bright band at the guide."""
    rows, band = np.full(len(guide), -1.0, np.float32), max(round(RPE_BAND / dz), 2)
    above = 2 * band + 2
    profiles, tops = _profiles(signal, guide, group, above, above + 3 * band + 3, ALONG)
    for x in range(len(guide)):
        edge = _top_of_band(profiles[x], above, band, max(band // 4, 1), THICKEST_RPE / dz) if guide[x] >= 0 else -1.0
        if edge >= 0:
            rows[x] = tops[x] + edge
    return rows


@kernel
def _profiles(signal: Array, guide: Array, group: int, above: int, length: int, along: int) -> tuple[Array, Array]:
    """Returns each group's profile about the guide, summed with `along` neighbours a side, and the row of its top.

    A profile is a running sum, so that the mean over any range is one difference.
    """
    single, tops = np.zeros((len(guide), length), np.float32), np.zeros(len(guide))
    profiles, rounding = np.zeros_like(single), np.rint(guide) - guide
    for x in range(len(guide)):
        total, top, left = 0, round(guide[x]) - above - 1, np.uint32(x * group)
        for k in range(1, length if guide[x] >= 0 else 0):
            total += _sum_across(signal, np.uint32(min(max(top + k, 0), len(signal) - 1)), left, group)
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
    return edge if edge >= highest else max(_past_ellipsoid_zone(sums, edge, step), highest)


@kernel
def _past_ellipsoid_zone(sums: Array, edge: float, step: int) -> float:
    """Returns the dip in a band that is twice as thick as the RPE, for it begins with the photoreceptors."""
    z = round(edge)
    if not 3 * step <= z < len(sums) - 6 * step:
        return edge
    above, first = _mean(sums, z - 3 * step, z - step), _mean(sums, z, z + step)
    if _mean(sums, z + 4 * step, z + 6 * step) < first - 0.35 * (first - above):
        return edge
    darkest, place = np.inf, z
    for start in range(z + step, z + 5 * step // 2 + 1):
        value = _mean(sums, start, start + step)
        if value < darkest:
            darkest, place = value, start
    return place + (step - 1) / 2


@kernel
def _rising_edge(sums: Array, start: int, stop: int, reach: int) -> float:
    """Returns the steepest rise between two rows, placed where it passes EDGE of its height. -1 if nothing rises."""
    steepest, place = 0.0, -1
    for z in range(max(start, reach + 1), min(stop, len(sums) - 2 * reach - 1)):
        rise = _mean(sums, z, z + reach) - _mean(sums, z - reach, z)
        if rise > steepest:
            steepest, place = rise, z
    if place < 0:
        return -1.0
    dark, bright = _mean(sums, place - 1 - reach, place - 1), _mean(sums, place + 1, place + 1 + reach)
    level, last = dark + EDGE * (bright - dark), dark
    for z in range(place - 1, place + reach + 1):
        value = _mean(sums, z, z + 1)
        if value >= level > last:
            return z - (value - level) / (value - last)
        last = value
    return place - 0.5


@inlined
def _sum_across(signal: Array, z: np.uint32, left: np.uint32, count: int) -> int:
    """Returns the sum of a group. Unsigned indices spare a check, and the commonest size of group spares the loop."""
    if count == 4:
        return signal[z, left] + signal[z, left + 1] + signal[z, left + 2] + signal[z, left + 3]
    total = 0
    for k in range(count):
        total += signal[z, left + k]
    return total


@inlined
def _mean(sums: Array, start: int, stop: int) -> float:
    return (sums[np.uint32(stop)] - sums[np.uint32(start)]) * np.float32(1 / (stop - start))
