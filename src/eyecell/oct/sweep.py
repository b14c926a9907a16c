"""Finds the ILM, the RPE and the strongest echo above them, in one pass over a volume's B-scans.

Depths here are in bins of a few voxels, and layers are placed in groups of a few A-scans.
"""

import numpy as np

from eyecell.core.kernels import kernel
from eyecell.geometry.spatial import Array
from eyecell.oct.layer_search import LayerSearch
from eyecell.oct.levels import NO_PADDING

GROUP = 24e-6
"""The nominal width of a group, m."""
ABOVE_ILM = 30e-6
"""An echo nearer to the ILM than this is mixed with tissue, m."""
PADDING_BLUR = 2
"""The number of bins beside the padding that resampling may have mixed with it."""
DEPTHS = 2**14
"""More than any volume's depth. With brightness · DEPTHS − depth, one vectorised `max` finds both values."""


def sweep(
    voxels: Array,
    lines: Array,
    floor: float | Array,
    tissue_level: float | Array,
    depth_bin: int,
    group: int,
    dz: float,
    dx: float | None = None,
    padding: tuple[float, float] = NO_PADDING,
    bare: bool = False,
) -> tuple[Array, Array, Array, Array]:
    """Returns each group's ILM and RPE, or -1 if unreliable; and each A-scan's strongest echo: its bin and its sum.

    `floor` and `tissue_level` are grey levels, one for all depths or one for each. `dz` is the depth of a bin and `dx`
    the step between A-scans, m. `lines` and `padding` are as in `Levels`. `bare` allows an ILM without an RPE.
    """
    depth, scans, width = voxels.shape[0] // depth_bin, voxels.shape[1], voxels.shape[2]
    floors = np.broadcast_to(floor, len(voxels))[: depth * depth_bin]
    floors = np.rint((floors * ~lines[: len(floors)]).reshape(depth, depth_bin).sum(axis=1)).astype(np.int16)
    blank = lines[: depth * depth_bin].reshape(depth, depth_bin).any(axis=1)
    tissue = depth_bin * max(float(np.mean(tissue_level - floor)), 1.0)
    search = LayerSearch(dz, dx or GROUP / group, group, tissue, bare)
    ilm, rpe = np.empty((2, scans, width // group), np.float32)
    echo, level = np.zeros((scans, width), np.int16), np.zeros((scans, width), np.float32)
    signal = np.empty((depth, width), np.int16)
    for y in range(scans):
        _bin(voxels, y, lines, floors, depth_bin, signal)
        _clear_padding(signal, blank, floors, padding[0] * depth_bin, padding[1] * depth_bin)
        ilm[y], rpe[y] = search.find(signal)
        _find_echoes(signal, ilm[y], group, dz, echo[y], level[y])
    return ilm, rpe, echo, level + floors[echo]


@kernel
def _bin(voxels: Array, y: int, lines: Array, floors: Array, depth_bin: int, signal: Array) -> None:
    """Fills `signal` with one B-scan, summed in depth bins, without the noise floor and the line artefacts."""
    for z in range(len(signal)):
        total, floor = signal[z], floors[z]
        for x in range(len(total)):
            total[x] = -floor
        for source in range(z * depth_bin, (z + 1) * depth_bin):
            if not lines[source]:
                row = voxels[source, y]
                for x in range(len(total)):
                    total[x] += row[x]


@kernel
def _clear_padding(signal: Array, lines: Array, floors: Array, black: float, white: float) -> None:
    """Sets the black or white stretch at each end of each A-scan to the noise floor."""
    depth = len(signal)
    for end, step in ((0, 1), (depth - 1, -1)):
        for x in range(signal.shape[1]):
            length = count = misses = 0
            while count < depth and misses < PADDING_BLUR:
                z, count = end + step * count, count + 1
                if lines[z]:  # A removed line artefact must not split the padding.
                    continue
                if black <= signal[z, x] + floors[z] <= white:
                    misses += 1
                else:
                    length, misses = count, 0
            for k in range(count if length else 0):
                signal[end + step * k, x] = 0


@kernel
def _find_echoes(signal: Array, ilm: Array, group: int, dz: float, echo: Array, level: Array) -> None:
    """Fills in the row and the mean of the brightest three bins above the ILM in each A-scan."""
    limits, best = np.empty(len(echo), np.int32), np.zeros(len(echo), np.int32)
    for x in range(len(echo)):
        surface = ilm[min(x // group, len(ilm) - 1)]
        limits[x] = len(signal) if surface < 0 else int(surface - ABOVE_ILM / dz)
    for z in range(1, min(limits.max(), len(signal) - 1)):
        above, row, below, here = signal[z - 1], signal[z], signal[z + 1], np.int32(z)
        for x in range(len(best)):
            total = np.int16(above[x] + row[x] + below[x])
            best[x] = max(best[x], np.int32(np.int32(total * DEPTHS - here) * (here < limits[x])))
    for x in range(len(echo)):
        echo[x], level[x] = -best[x] % DEPTHS, -(-best[x] // DEPTHS) / 3


@kernel
def echo_depths(
    voxels: Array,
    rows: Array,
    columns: Array,
    rough: Array,
    reach: int,
    lines: Array,
    least: float,
    floors: Array | None = None,
) -> Array:
    """Returns each echo's centroid in voxels. It uses the voxels within `reach` that are `least` above `floors`."""
    depths = np.empty(len(rows))
    for index in range(len(rows)):
        total, moment = 1e-9, 1e-9 * rough[index]
        for z in range(max(int(rough[index]) - reach, 0), min(int(rough[index]) + reach + 1, len(voxels))):
            dark = least if floors is None else least + floors[z]
            weight = 0.0 if lines[z] else max(voxels[z, rows[index], columns[index]] - dark, 0.0) ** 2
            total, moment = total + weight, moment + weight * z
        depths[index] = moment / total
    return depths
