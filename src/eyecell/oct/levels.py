"""Estimates a volume's noise and brightness levels from a sample of its A-scans. It assumes no scanner's grey scale."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from eyecell.core.kernels import kernel
from eyecell.geometry.spatial import Array

SAMPLE = 16
"""The number of runs of adjacent A-scans that are sampled. Each is RUN wide."""
RUN = 8
LINE_NEIGHBOURHOOD = 130e-6
"""A horizontal line is a scanner artefact if this depth around it is mostly dark, m."""
FLOOR_SMOOTHING, FLOOR_START = 100e-6, 200e-6
"""The depth over which the noise floor is averaged, and the depth at the top over which it is constant, m."""
THICKEST_TISSUE = 1.5e-3
"""A region that is bright across the whole scan for less than this depth is tissue, not noise floor, m."""
WHITE = 0.8
"""White padding is at least this fraction of the way from a scan's darkest level to its brightest."""
MIN_WHITE_PADDING = 0.18
"""If a smaller fraction of the A-scans begin or end with white, that is a needle crossing the top, not padding."""
MAX_BLACK_PADDING = 1 / 3
"""If a larger fraction of a scan is black, that is noise clipped by the display, not padding."""
NO_PADDING = (-1.0, 256.0)


@dataclass(frozen=True)
class Levels:
    """The brightness levels of one volume, in its own grey levels."""

    floor: float
    """The median of `floors`."""
    noise: float
    """The standard deviation of one voxel's noise."""
    top: float
    """`floor` plus the height of the brightest structure over the floor at its own depth."""
    lines: Array
    """True at each depth where the scanner draws a line across every A-scan."""
    floors: Array = field(default_factory=lambda: np.zeros(0))
    """The noise floor at each depth."""
    padding: tuple[float, float] = NO_PADDING
    """The black and the white threshold. A stretch beyond either one, at either end of an A-scan, is padding."""


def measure_levels(voxels: Array, dz: float) -> Levels:
    """Returns the levels of a volume that is indexed [z, y, x]. `dz` is a voxel's depth, m."""
    depth, scans, width = voxels.shape
    steps = np.arange(SAMPLE * (1 if scans * width < 10_000 else 3))
    # The golden ratio spreads the runs evenly over a field of any shape.
    rows, starts = steps * scans // len(steps), (steps * 0.618034 % 1 * (width - RUN + 1)).astype(int)
    runs = _gather_runs(voxels, rows, starts)
    means = cv2.resize(runs.reshape(depth, -1), (len(steps), depth), interpolation=cv2.INTER_AREA)
    black = 0.5 if _touching_top_or_bottom(means < 0.5).mean() < MAX_BLACK_PADDING else NO_PADDING[0]
    white = float(means.min() + WHITE * np.ptp(means))
    extreme = ((means < black) | (means > white)).view(np.uint8)
    valid = ~_touching_top_or_bottom(cv2.dilate(extreme, np.ones((5, 1), np.uint8)) > 0)
    floors = _noise_floor(means, valid, dz)
    signal = means - floors[:, None]
    smooth = cv2.blur(signal * valid, (1, 5))
    dark = runs.reshape(-1, RUN)[np.flatnonzero(valid & (smooth <= 0))[::3]]
    noise = math.sqrt(dark.var(axis=1, ddof=1).mean()) if len(dark) else 0.0
    lines, floor = _find_lines(signal, noise, dz), _quantile(floors, 0.5)
    contrast = max(_quantile(smooth[~lines], 0.998), 0.0) if not lines.all() else 0.0
    padded = (~valid & (means > white))[~lines].any(axis=0).mean() >= MIN_WHITE_PADDING
    return Levels(floor, noise, floor + contrast, lines, floors, (black, white if padded else NO_PADDING[1]))


@kernel
def _gather_runs(voxels: Array, rows: Array, starts: Array) -> Array:
    runs = np.empty((len(voxels), len(rows), RUN), np.float32)
    for z in range(len(voxels)):
        for run in range(len(rows)):
            for k in range(RUN):
                runs[z, run, k] = voxels[z, rows[run], starts[run] + k]
    return runs


def _touching_top_or_bottom(mask: Array) -> Array:
    """Returns the parts of the mask that reach the top or the bottom, as the padding of an aligned B-scan does."""
    if not (mask[0].any() or mask[-1].any()):
        return np.zeros_like(mask)
    return np.logical_and.accumulate(mask) | np.logical_and.accumulate(mask[::-1])[::-1]


def _noise_floor(means: Array, valid: Array, dz: float) -> Array:
    """Returns the level of the darker runs at each depth, with the peak that the retina causes removed."""
    depth, box = len(means), (1, math.ceil(FLOOR_SMOOTHING / dz) | 1)
    smooth = cv2.blur(means * valid, box) / np.maximum(cv2.blur(valid.astype(np.float32), box), 1e-6)
    counts = valid.sum(axis=1)
    rows = np.flatnonzero(counts >= valid.shape[1] / 4)
    if not len(rows):
        return np.full(depth, np.median(means), np.float32)
    darker = np.sort(np.where(valid, smooth, np.inf), axis=1)[rows, counts[rows] // 3]
    # A morphological opening. Its window may stick out at the top only, because the floor falls with depth.
    window, start = min(round(THICKEST_TISSUE / dz), len(rows)), min(round(FLOOR_START / dz), len(rows) - 1)
    line = np.ones((1, window), np.uint8)
    least_above = cv2.erode(darker[None], line, anchor=(window - 1, 0))
    least_above[0, :start] = least_above[0, start]
    return np.interp(np.arange(depth), rows, cv2.dilate(least_above, line, anchor=(0, 0))[0]).astype(np.float32)


def _find_lines(signal: Array, noise: float, dz: float) -> Array:
    """Returns True at the depths of thin horizontal lines. A retina can be horizontal too, but it is thick."""
    across = np.sort(signal, axis=1)[:, signal.shape[1] // 4]
    raised = across > max(noise, 8.0)
    side = max(math.ceil(LINE_NEIGHBOURHOOD / dz) | 1, 3)
    around = cv2.blur((across > max(noise / 4, 2.0)).astype(np.float32), (1, side), borderType=cv2.BORDER_CONSTANT)
    return cv2.dilate((raised & (around[:, 0] < 0.45)).view(np.uint8), np.ones((3, 1), np.uint8))[:, 0] > 0


def _quantile(values: Array, fraction: float) -> float:
    rank = int(fraction * (values.size - 1))
    return float(np.partition(values.ravel(), rank)[rank])
