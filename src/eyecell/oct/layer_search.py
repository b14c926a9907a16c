"""Finds the ILM and the RPE in one B-scan, and keeps only the columns where they are reliable."""

import numpy as np

from eyecell.core.kernels import inlined, kernel
from eyecell.geometry.spatial import Array
from eyecell.oct.bare_ilm import find_bare_ilm
from eyecell.oct.edges import drop_shadows, pass_membrane, place_ilm, place_rpe
from eyecell.oct.evidence import RPE_BAND, TISSUE, score_ilm, score_rpe
from eyecell.oct.path import best_path

CELL = (12e-6, 46e-6)
"""The depth and the width of the coarse cells in which the paths are searched, m. They average out the speckle."""
ILM_SLOPE, RPE_SLOPE = (0.9, 2.0), (0.35, 0.8)
"""For each layer, the slope that costs as much as STEP_COST, and the steepest that a path can follow."""
STEP_COST = 0.12
BREAK_COST = 0.5
"""The cost of each end of a gap in a path. A layer must score twice this to be found at all."""
OTHER_LAYER = 50e-6
"""A path that is this far from the best one follows a different layer, m."""
MIN_MARGIN = 0.3
"""The least difference in score between the best path and any other."""
MAX_JUMP = 100e-6
"""The largest jump of a layer across a gap, beyond what its steepest slope allows, m."""
NEIGHBOURHOOD = 140e-6
"""The distance on each side of a column over which a path's mean score must be positive, m."""
RPE_NEARBY = 500e-6
"""An ILM needs an RPE under it within this lateral distance, m. The mirror image of a shaft has none."""


class LayerSearch:
    """Searches B-scans whose rows are `dz` deep and whose A-scans are `dx` apart, m, in groups of `group` A-scans.

    With `bare`, it also takes an ILM that has no RPE under it.
    """

    def __init__(self, dz: float, dx: float, group: int, tissue: float, bare: bool = False) -> None:
        self._bare = bare
        self._dz, self._group, self._tissue = dz, group, tissue
        self._rows, self._groups = max(round(CELL[0] / dz), 1), max(round(CELL[1] / (dx * group)), 1)
        self._depth, width = self._rows * dz, self._groups * group * dx
        self._width = width
        self._ilm_costs, self._rpe_costs = (_step_costs(self._depth / width, *s) for s in (ILM_SLOPE, RPE_SLOPE))
        self._other_layer_rows, self._jump = round(OTHER_LAYER / self._depth), round(MAX_JUMP / self._depth)
        self._near, self._far = round(NEIGHBOURHOOD / width), round(RPE_NEARBY / width)

    def find(self, signal: Array) -> tuple[Array, Array]:
        """Returns the rows of the ILM and of the RPE in each group, or -1. `signal[z, x]` is above the noise floor."""
        cells = _average(signal, self._rows, min(self._groups * self._group, signal.shape[1]))
        ilm_path, ilm_valid = self._find_path(score_ilm(cells, self._tissue, self._depth), self._ilm_costs)
        rpe_scores = score_rpe(cells, _extend_ends(ilm_path, self._near), self._tissue, self._depth)
        rpe_path, rpe_valid = self._find_path(rpe_scores, self._rpe_costs)
        _drop_jumps(rpe_path, rpe_valid, self._jump, len(self._rpe_costs) - 1)
        ilm_valid &= _is_near(rpe_valid, ilm_path, self._far)
        _drop_jumps(ilm_path, ilm_valid, self._jump, len(self._ilm_costs) - 1)
        if self._bare:
            bare = find_bare_ilm(cells, ~ilm_valid, self._tissue, self._depth, self._width)
            ilm_path, ilm_valid = np.where(bare >= 0, bare, ilm_path), ilm_valid | (bare >= 0)
        count = signal.shape[1] // self._group
        ilm = _upsample_path(ilm_path, ilm_valid, 1, self._rows, self._groups, count)
        rpe = _upsample_path(rpe_path, rpe_valid, 2, self._rows, self._groups, count)
        for guide, thickness in ((ilm, TISSUE[1]), (rpe, RPE_BAND)):
            drop_shadows(signal, guide, self._group, round(thickness / self._dz), self._tissue)
        ilm = pass_membrane(signal, place_ilm(signal, ilm, self._group, self._dz), self._group, self._dz)
        return ilm, place_rpe(signal, rpe, self._group, self._dz)

    def _find_path(self, scores: Array, step_costs: Array) -> tuple[Array, Array]:
        path, margins = best_path(scores, step_costs, BREAK_COST, self._other_layer_rows)
        return path, _is_reliable(scores, path, margins, self._near)


def _step_costs(slope_per_row: float, typical: float, steepest: float) -> Array:
    slopes = slope_per_row * np.arange(max(round(steepest / slope_per_row), 1) + 1)
    return (STEP_COST * (slopes / typical) ** 1.5).astype(np.float32)


@kernel
def _average(signal: Array, rows: int, columns: int) -> Array:
    """Returns the mean of each cell. The last cell of a row may overlap the one before it."""
    width = signal.shape[1]
    cells, line = np.empty((len(signal) // rows, -(-width // columns)), np.float32), np.empty(width, np.int16)
    vectorised, scale = width // 8 if columns == 8 else 0, np.float32(1 / (rows * columns))
    for z in range(len(cells)):
        line[:], out = 0, cells[z]
        for source in range(z * rows, (z + 1) * rows):
            row = signal[source]
            for x in range(width):
                line[x] += row[x]
        for cell in range(vectorised):  # A constant stride vectorises.
            total = np.int32(0)
            for k in range(8):
                total = np.int32(total + line[8 * cell + k])
            out[cell] = np.float32(total) * scale
        for cell in range(vectorised, len(out)):
            start = min(cell * columns, width - columns)
            out[cell] = np.float32(line[start : start + columns].sum()) * scale
    return cells


@kernel
def _is_reliable(scores: Array, path: Array, margins: Array, radius: int) -> Array:
    """Returns True where no other path scores nearly as well, and the path's scores nearby have a positive sum."""
    valid = np.zeros(len(path), np.bool_)
    for x in range(len(path)):
        total = 0.0
        for other in range(max(x - radius, 0), min(x + radius + 1, len(path))):
            total += scores[other, path[other]] if path[other] >= 0 else 0.0
        valid[x] = path[x] >= 0 and margins[x] > MIN_MARGIN and total > 0
    return valid


@kernel
def _drop_jumps(path: Array, valid: Array, jump: int, step: int) -> None:
    """Clears `valid` on the shorter side of each jump of over `jump` + `step` per column: it is a different layer."""
    columns = np.flatnonzero(valid)
    kept, kept_end, start = 0, -1, 0
    for stop in range(1, len(columns) + 1):
        if stop < len(columns) and _is_continuous(path, columns[stop - 1], columns[stop], jump, step):
            continue
        if kept_end < 0 or _is_continuous(path, kept_end, columns[start], jump, step):
            kept, kept_end = kept + stop - start, columns[stop - 1]
        elif stop - start > kept:
            valid[: columns[start]] = False
            kept, kept_end = stop - start, columns[stop - 1]
        else:
            valid[columns[start] : columns[stop - 1] + 1] = False
        start = stop


@inlined
def _is_continuous(path: Array, left: int, right: int, jump: int, step: int) -> bool:
    return bool(abs(path[right] - path[left]) <= jump + step * (right - left))


@kernel
def _extend_ends(path: Array, radius: int) -> Array:
    """Returns the path with each end extended by `radius` columns, where a dimple may be too steep to follow."""
    wide = path.copy()
    for distance in range(1, radius + 1):
        for x in range(len(path)):
            if wide[x] < 0:
                wide[x] = max(path[max(x - distance, 0)], path[min(x + distance, len(path) - 1)])
    return wide


@kernel
def _is_near(marked: Array, path: Array, radius: int) -> Array:
    """Returns True where the path leads to a marked column within `radius` columns, without a gap."""
    near = np.zeros(len(path), np.bool_)
    for backward in (False, True):
        distance = radius + 1
        for count in range(len(path)):
            x = len(path) - 1 - count if backward else count
            distance = 0 if marked[x] else distance + 1 if path[x] >= 0 else radius + 1
            near[x] |= distance <= radius
    return near


@kernel
def _upsample_path(path: Array, valid: Array, smoothing: int, rows: int, groups: int, count: int) -> Array:
    """Returns the valid part of a coarse path on the fine grid, averaged over `smoothing` cells on each side."""
    smooth, guide = np.zeros(len(path)), np.full(count, -1.0, np.float32)
    for x in range(len(path)):
        total, radius = float(path[x]), 0
        while radius < min(smoothing, x, len(path) - 1 - x) and min(path[x - radius - 1], path[x + radius + 1]) >= 0:
            radius += 1
            total += path[x - radius] + path[x + radius]
        smooth[x] = total / (2 * radius + 1)
    for x in range(count):
        cell = x // groups
        offset = (x + 0.5) / groups - 0.5 - cell
        other = min(max(cell + (1 if offset > 0 else -1), 0), len(path) - 1)
        if valid[cell]:
            guide[x] = rows * (smooth[cell] + abs(offset) * (smooth[other] - smooth[cell]) * (path[other] >= 0))
    return guide
