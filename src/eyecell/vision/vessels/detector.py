"""Vessel centrelines as dark ridges, to a fraction of a pixel. It stands in for the paper's tracing detector."""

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
"""Of the ridge filter, px. They suit vessels up to about 9, 13, 18 and 25 px wide."""
MIN_LENGTH = 14
"""Of a connected run of ridge points at the threshold, px. Noise makes shorter ones."""
BACKGROUND, CELL = 4.0, 4
"""The background is a mean over this many scales, taken on cells of this side, px."""
TEXTURE_RANGE = 20
MIN_TEXTURE = 0.15
"""Grey levels. It keeps the rounding steps of a smooth image from counting as contrast."""


@dataclass(frozen=True)
class Vessels:
    """The paper's observation Z_t, in working pixels."""

    points: Array
    normals: Array
    visible: Array
    """0/1 mask of where the frame shows retina."""
    strengths: Array | None = None
    """Each point's weight, from 0 to 1, for the precision that its contrast gives it."""
    shading: tuple[Array, Array] | None = None
    """The green channel and its smooth background."""
    sure_length: float = 0.0
    """Of the runs that are too long to be noise or texture, in pixels of the finest scale."""
    tool_masked: bool = True
    """False where colour tells nothing, so that `visible` may include a tool."""

    def thinned(self, count: int) -> "Vessels":
        """At most `count` points, evenly spread. The paper draws them at random."""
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
    reach = 2.5 * scale
    weights = cv2.getGaussianKernel(2 * math.ceil(reach) + 1, scale, cv2.CV_32F)
    # On a slope of light, a faint vessel's crest would lie up to a pixel downhill.
    smooth = cv2.sepFilter2D(green, cv2.CV_32F, weights, weights)
    smooth -= background
    thresholds = settings.threshold * _texture(smooth, visible, round(reach))
    ridges = find_ridges(smooth, background, visible, reach, thresholds)
    points, normals, strengths, sure = keep_long_runs(ridges, green.shape[1], MIN_LENGTH * scale / SCALES[0])
    return Vessels(points, normals, visible, strengths, (green, background), sure * SCALES[0] / scale, is_red)


def find_scale(image: Array, settings: SlamSettings, retina: Array | None = None) -> float:
    """The scale that finds the most vessel. A coarser one is less exact, so it must find clearly more."""
    lengths = {scale: detect_vessels(image, settings.at_scale(scale), retina).sure_length for scale in SCALES}
    return max(SCALES, key=lambda scale: lengths[scale] * scale**0.2)


def _texture(smooth: Array, visible: Array, reach: int) -> Array:
    """For each block, the standard deviation of the contrast between a pixel and its neighbours at `reach`.

    It is taken around the block, so that faint vessels show in haze and the choroid's pattern does not in
    bright areas.
    """
    sums = cv2.GaussianBlur(_sum_contrast(smooth, visible, reach), (0, 0), TEXTURE_RANGE / BLOCK)
    return np.maximum(1.3 * sums[..., 0] / (sums[..., 1] + 1e-6), MIN_TEXTURE)


@kernel
def _sum_contrast(smooth: Array, visible: Array, reach: int) -> Array:
    """Each block's sum and count of samples. Clipping keeps the vessels themselves from raising it."""
    height, width = smooth.shape
    stride = BLOCK // 2
    sums, most = np.zeros((height // BLOCK + 1, width // BLOCK + 1, 2), np.float32), 255.0
    for sweep in range(3):
        total, count = 0.0, 0
        for y in range(0, height, stride if sweep == 2 else 3 * stride):
            for x in range(reach, width - reach, stride):
                if visible[y, x]:
                    contrast = min(abs((smooth[y, x - reach] + smooth[y, x + reach]) / 2 - smooth[y, x]), most)
                    total, count = total + contrast, count + 1
                    if sweep == 2:
                        sums[y // BLOCK, x // BLOCK, 0] += contrast
                        sums[y // BLOCK, x // BLOCK, 1] += 1
        most = 2.3 * total / max(count, 1)
    return sums


@kernel
def _sum_cells(green: Array, visible: Array) -> Array:
    """Each cell's sum and count of visible pixels."""
    sums = np.empty((len(green) // CELL, green.shape[1] // CELL, 2), np.float32)
    totals, counts = np.empty(green.shape[1], np.uint16), np.empty(green.shape[1], np.uint16)
    for row in range(len(sums)):
        totals[:], counts[:] = 0, 0
        for y in range(CELL * row, CELL * row + CELL):
            levels, shown = green[y], visible[y]
            for x in range(len(totals)):
                totals[x] += levels[x] * shown[x]
                counts[x] += shown[x]
        for column in range(sums.shape[1]):
            total, count = 0, 0
            for x in range(CELL):
                total, count = total + totals[CELL * column + x], count + counts[CELL * column + x]
            sums[row, column, 0], sums[row, column, 1] = total, count
    return sums
