"""Finds the best path across a B-scan by dynamic programming, and its margin over the next best path."""

import numpy as np

from eyecell.core.kernels import kernel
from eyecell.geometry.spatial import Array


@kernel
def best_path(scores: Array, step_costs: Array, break_cost: float, apart: int) -> tuple[Array, Array]:
    """Returns the path's row in each column of `scores[column, row]`, or -1, and its margin there.

    The path has the highest sum of scores. A step of k rows costs `step_costs[k]`. It may leave columns out, as in a
    shadow: they score 0, and each end of such a gap costs `break_cost`. The margin is what the sum would lose if the
    path had to cross that column more than `apart` rows away.
    """
    columns = len(scores)
    rows, margins = np.full(columns, -1, np.int32), np.zeros(columns, np.float32)
    first, last = _positive_rows(scores)
    if first >= last:
        return rows, margins
    before, gap_before = _cumulative_scores(scores, first, last, step_costs, break_cost, False)
    after, gap_after = _cumulative_scores(scores, first, last, step_costs, break_cost, True)
    through = np.empty(last - first, np.float32)
    for x in range(columns):
        left, here, right = before[x], scores[x, first:last], after[x]
        for z in range(len(through)):
            through[z] = left[z] + here[z] + right[z]
        best, in_gap = _max(through), gap_before[x] + gap_after[x]
        if best > in_gap:
            row = 0
            while through[row] < best:
                row += 1
            other = max(_max(through[: max(row - apart, 0)]), _max(through[row + apart + 1 :]))
            rows[x], margins[x] = first + row, best - other
    return rows, margins


@kernel
def _positive_rows(scores: Array) -> tuple[int, int]:
    """Returns the range of rows with a positive score. The best path stays within it."""
    best = scores[0].copy()
    for x in range(len(scores)):
        column = scores[x]
        for z in range(len(best)):
            best[z] = max(best[z], column[z])
    rows = np.flatnonzero(best > 0)
    return (rows[0], rows[-1] + 1) if len(rows) else (0, 0)


@kernel
def _cumulative_scores(
    scores: Array, first: int, last: int, step_costs: Array, break_cost: float, backward: bool
) -> tuple[Array, Array]:
    """Returns the best score of a path from one side up to each cell, and up to a gap at each column."""
    columns, depth, max_step = len(scores), last - first, len(step_costs) - 1
    totals, in_gap = np.empty((columns, depth), np.float32), np.empty(columns, np.float32)
    padded = np.full(depth + 2 * max_step, -1e9, np.float32)
    sums, gap, entry = padded[max_step : max_step + depth], np.float32(0), np.float32(-break_cost / 2)
    for count in range(columns):
        x = columns - 1 - count if backward else count
        best, here = totals[x], scores[x, first:last]
        for z in range(depth):
            best[z] = max(sums[z], entry)
        for step in range(1, max_step + 1):
            above, below, cost = padded[max_step - step :], padded[max_step + step :], step_costs[step]
            for z in range(depth):
                best[z] = max(best[z], max(above[z], below[z]) - cost)
        for z in range(depth):
            sums[z] = best[z] + here[z]
        in_gap[x], entry = gap, gap - np.float32(break_cost)
        gap = max(gap, _max(sums) - np.float32(break_cost))
    return totals, in_gap


@kernel
def _max(values: Array) -> np.float32:
    best = np.float32(-1e9)
    for index in range(len(values)):
        best = max(best, values[index])
    return best
