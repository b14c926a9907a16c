"""Detects vessel centrelines as dark ridges, with sub-pixel accuracy. It replaces the paper's tracing detector."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from eyecell.core.kernels import kernel
from eyecell.geometry.spatial import Array
from eyecell.vision.settings import SlamSettings
from eyecell.vision.vessels.ridges import BLOCK, find_ridges, keep_long_runs
from eyecell.vision.view import view_retina

SCALES = (1.5, 2.1, 3.0, 4.2)
"""The standard deviations of the ridge filter, px. They suit vessels up to about 9, 13, 18 and 25 px wide."""
MIN_LENGTH = 14
"""The least length of a connected ridge at the threshold contrast, px. Shorter ones are noise."""
BACKGROUND, CELL = 4.0, 4
"""The radius of the background's mean, in filter scales, and the side of the cells that it is computed on, px."""
TEXTURE_RANGE = 20
MIN_TEXTURE = 0.15
"""The least texture contrast, grey levels. It keeps quantisation steps in a smooth image from counting as ridges."""


@dataclass(frozen=True)
class Vessels:
    """The paper's observation Z_t, in working pixels."""

    points: Array
    normals: Array
    visible: Array
    """The 0/1 mask of the visible retina."""
    strengths: Array | None = None
    """Each point's weight from 0 to 1. A point with more contrast is more precise."""
    shading: tuple[Array, Array] | None = None
    """The green channel and its smooth background."""
    sure_length: float = 0.0
    """The total length of the ridges that are too long to be noise or texture, in pixels of the finest scale."""
    tool_masked: bool = True
    """False if the scene is not red enough to mask tools by colour, so `visible` may include a tool."""

    def thinned(self, count: int) -> "Vessels":
        """Returns at most `count` evenly spaced points. The paper samples them at random."""
        stride = max(-(-len(self.points) // count), 1)
        chosen = {name: getattr(self, name) for name in ("points", "normals", "strengths")}
        return replace(self, **{name: rows[::stride].copy() for name, rows in chosen.items() if rows is not None})


def detect_vessels(image: Array, settings: SlamSettings, retina: Array | None = None) -> Vessels:
    """Finds the vessels in a BGR or grey image at working size, within the 0/1 mask `retina` if one is given."""
    scale = settings.vessel_scale or find_scale(image, settings, retina)
    visible, is_red = view_retina(image, retina)
    green = np.ascontiguousarray(image) if image.ndim == 2 else cv2.extractChannel(image, 1)
    sums = cv2.GaussianBlur(_sum_cells(green, visible), (0, 0), BACKGROUND * scale / CELL)
    background = cv2.resize(sums[..., 0] / (sums[..., 1] + 1e-6), green.shape[::-1])
    radius = 2.5 * scale
    weights = cv2.getGaussianKernel(2 * math.ceil(radius) + 1, scale, cv2.CV_32F)
    # Remove the background: a lighting gradient would shift a faint vessel by up to a pixel toward the dark side.
    smooth = cv2.sepFilter2D(green, cv2.CV_32F, weights, weights)
    smooth -= background
    thresholds = settings.threshold * _local_deviation(smooth, visible, round(radius))
    ridges = find_ridges(smooth, background, visible, radius, thresholds)
    points, normals, strengths, reliable = keep_long_runs(ridges, green.shape[1], MIN_LENGTH * scale / SCALES[0])
    return Vessels(points, normals, visible, strengths, (green, background), reliable * SCALES[0] / scale, is_red)


def find_scale(image: Array, settings: SlamSettings, retina: Array | None = None) -> float:
    """Returns the scale that finds the longest vessels. A coarser one is less precise, so it must find much more."""
    lengths = {scale: detect_vessels(image, settings.at_scale(scale), retina).sure_length for scale in SCALES}
    return max(SCALES, key=lambda scale: lengths[scale] * scale**0.2)


def _local_deviation(smooth: Array, visible: Array, distance: int) -> Array:
    """Returns the local standard deviation of the contrast between pixels `distance` apart, for each block.

    A local threshold finds faint vessels in haze, and ignores the choroid's pattern in bright areas.
    """
    sums = cv2.GaussianBlur(_sum_contrast(smooth, visible, distance), (0, 0), TEXTURE_RANGE / BLOCK)
    return np.maximum(1.3 * sums[..., 0] / (sums[..., 1] + 1e-6), MIN_TEXTURE)


@kernel
def _sum_contrast(smooth: Array, visible: Array, distance: int) -> Array:
    """Returns each block's sum of contrasts and their count. Clipping keeps the vessels from raising the sum."""
    height, width = smooth.shape
    stride = BLOCK // 2
    sums, limit = np.zeros((height // BLOCK + 1, width // BLOCK + 1, 2), np.float32), 255.0
    for iteration in range(3):
        total, count = 0.0, 0
        for y in range(0, height, stride if iteration == 2 else 3 * stride):
            for x in range(distance, width - distance, stride):
                if visible[y, x]:
                    contrast = min(abs((smooth[y, x - distance] + smooth[y, x + distance]) / 2 - smooth[y, x]), limit)
                    total, count = total + contrast, count + 1
                    if iteration == 2:
                        sums[y // BLOCK, x // BLOCK, 0] += contrast
                        sums[y // BLOCK, x // BLOCK, 1] += 1
        limit = 2.3 * total / max(count, 1)
    return sums


@kernel
def _sum_cells(green: Array, visible: Array) -> Array:
    """Returns each cell's sum and count of visible pixels."""
    sums = np.empty((len(green) // CELL, green.shape[1] // CELL, 2), np.float32)
    totals, counts = np.empty(green.shape[1], np.uint16), np.empty(green.shape[1], np.uint16)
    for row in range(len(sums)):
        totals[:], counts[:] = 0, 0
        for y in range(CELL * row, CELL * row + CELL):
            levels, mask = green[y], visible[y]
            for x in range(len(totals)):
                totals[x] += levels[x] * mask[x]
                counts[x] += mask[x]
        for column in range(sums.shape[1]):
            total, count = 0, 0
            for x in range(CELL):
                total, count = total + totals[CELL * column + x], count + counts[CELL * column + x]
            sums[row, column, 0], sums[row, column, 1] = total, count
    return sums
