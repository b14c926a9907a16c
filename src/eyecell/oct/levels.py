"""What is dark and what is bright in one volume, from a sample of its A-scans. No scanner's grey scale is assumed."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.geometry.spatial import Array

SAMPLE = 16
"""Runs of A-scans that are looked at, each RUN wide."""
RUN = 8
LINE_NEIGHBOURHOOD = 130e-6
"""A flat line is the scanner's own if this much depth around it is mostly dark, m."""


@dataclass(frozen=True)
class Levels:
    floor: float
    noise: float
    """Standard deviation of one voxel."""
    top: float
    """Of the brightest structure."""
    lines: Array
    """True at each depth where the scanner draws a line across every A-scan."""


def measure_levels(voxels: Array, dz: float) -> Levels:
    depth, scans, width = voxels.shape
    steps = np.arange(SAMPLE * (1 if scans * width < 10_000 else 3))
    # The golden ratio spreads the runs evenly over a field of any shape.
    rows, starts = steps * scans // len(steps), (steps * 0.618034 % 1 * (width - RUN + 1)).astype(int)
    runs = voxels[:, rows[:, None], starts[:, None] + np.arange(RUN)].astype(np.float32)
    means = cv2.resize(runs.reshape(depth, -1), (len(steps), depth), interpolation=cv2.INTER_AREA)
    smooth = cv2.blur(means, (1, 5))
    lowest, floor = _quantiles(smooth, 0.05, 0.25)
    floor += 0.5 * (floor - lowest)
    dark = runs[(smooth <= floor)][::3]
    noise = (
        float(np.sqrt(np.mean((dark - dark.mean(axis=1, keepdims=True)) ** 2) * RUN / (RUN - 1))) if len(dark) else 0.0
    )
    lines = _find_lines(means, floor, noise, dz)
    return Levels(floor, noise, max(_quantiles(smooth[~lines], 0.998)[0], floor) if not lines.all() else floor, lines)


def _find_lines(means: Array, floor: float, noise: float, dz: float) -> Array:
    """A retina can be flat too, but it is thick."""
    across = np.sort(means, axis=1)[:, means.shape[1] // 4]
    raised = across > floor + max(noise, 8.0)
    side = max(math.ceil(LINE_NEIGHBOURHOOD / dz) | 1, 3)
    around = cv2.blur(
        (across > floor + max(noise / 4, 2.0)).astype(np.float32), (1, side), borderType=cv2.BORDER_CONSTANT
    )[:, 0]
    return cv2.dilate((raised & (around < 0.45)).view(np.uint8), np.ones((3, 1), np.uint8))[:, 0] > 0


def _quantiles(values: Array, *shares: float) -> list[float]:
    ranks = [int(share * (values.size - 1)) for share in shares]
    return np.partition(values.ravel(), ranks)[ranks].tolist()
