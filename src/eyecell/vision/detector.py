"""Vessel centrelines as dark ridges, to a fraction of a pixel. It stands in for the paper's tracing detector."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numba import njit

from eyecell.geometry.spatial import Array
from eyecell.vision.settings import SlamSettings
from eyecell.vision.view import find_retina

MIN_LENGTH = 14
"""Of a connected run of ridge points, px. Noise makes shorter ones."""
BLOCK = 8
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

    def thinned(self, count: int) -> "Vessels":
        """At most `count` points, evenly spread. The paper draws them at random."""
        chosen = np.linspace(0, len(self.points) - 1, min(count, len(self.points))).astype(int)
        return Vessels(self.points[chosen], self.normals[chosen], self.visible)


def detect_vessels(image: Array, settings: SlamSettings) -> Vessels:
    """`image` is BGR or grey, at working size."""
    visible = find_retina(image)
    green = image if image.ndim == 2 else cv2.extractChannel(image, 1)
    smooth = cv2.GaussianBlur(green.astype(np.float32), (0, 0), settings.vessel_scale)
    reach = 2.5 * settings.vessel_scale
    thresholds = settings.threshold * _texture(smooth, visible, round(reach))
    ridges, marks = _find_ridges(smooth, visible, reach, thresholds)
    _, labels = cv2.connectedComponents(marks, connectivity=8, ltype=cv2.CV_32S)
    run = labels[ridges[:, 5].astype(int), ridges[:, 4].astype(int)]
    kept = ridges[np.bincount(run, minlength=1)[run] >= MIN_LENGTH]
    return Vessels(np.ascontiguousarray(kept[:, :2]), np.ascontiguousarray(kept[:, 2:4]), visible)


def _texture(smooth: Array, visible: Array, reach: int) -> Array:
    """For each block, the standard deviation of the contrast between a pixel and its neighbours at `reach`.

    It is taken around the block, so that faint vessels show in haze and the choroid's pattern does not in
    bright areas. Clipping keeps the vessels themselves from raising it.
    """
    stride = BLOCK // 2
    grid = np.pad(smooth, reach, mode="edge")
    middle, inner = smooth[::stride, ::stride], np.s_[reach:-reach:stride]
    sides = grid[inner, : -2 * reach : stride] + grid[inner, 2 * reach :: stride]
    contrast, weight = np.abs(sides / 2 - middle), visible[::stride, ::stride].astype(np.float32)
    overall = max(float(np.median(contrast[weight > 0])), 1e-3) if weight.any() else 1.0
    local = cv2.GaussianBlur(np.minimum(contrast, 3 * overall) * weight, (0, 0), TEXTURE_RANGE / stride)
    local /= cv2.GaussianBlur(weight, (0, 0), TEXTURE_RANGE / stride) + 1e-6
    return np.maximum(1.3 * local[::2, ::2], MIN_TEXTURE)


@njit(cache=True, fastmath=True)
def _find_ridges(image: Array, visible: Array, reach: float, thresholds: Array) -> tuple[Array, Array]:
    """Rows of x, y, normal x, normal y, column and row; and an image that marks them.

    A point is where the slope across the Hessian's main direction vanishes (Steger 1998). Both of its sides
    must be brighter by the block's threshold, which the edge of a tool or a shadow is not.
    """
    height, width = image.shape
    ridges, marks, count = np.empty((height * width // 3, 6)), np.zeros((height, width), np.uint8), 0
    border = int(reach) + 3
    for y in range(border, height - border):
        for x in range(border, width - border):
            dxx = image[y, x - 1] + image[y, x + 1] - 2 * image[y, x]
            dyy = image[y - 1, x] + image[y + 1, x] - 2 * image[y, x]
            least = thresholds[y // BLOCK, x // BLOCK]
            if (dxx + dyy) * reach**2 < least or not visible[y, x] or count == len(ridges):
                continue
            dxy = (image[y + 1, x + 1] + image[y - 1, x - 1] - image[y + 1, x - 1] - image[y - 1, x + 1]) / 4
            curvature = (dxx + dyy) / 2 + math.sqrt((dxx - dyy) ** 2 / 4 + dxy**2)
            nx, ny = (curvature - dyy, dxy) if dxx > dyy else (dxy, curvature - dxx)
            size = math.sqrt(nx**2 + ny**2) + 1e-12
            nx, ny = nx / size, ny / size
            slope = nx * (image[y, x + 1] - image[y, x - 1]) / 2 + ny * (image[y + 1, x] - image[y - 1, x]) / 2
            offset = -slope / curvature
            if abs(offset) * max(abs(nx), abs(ny)) > 0.6:
                continue
            px, py = x + offset * nx, y + offset * ny
            left = image[int(py - reach * ny + 0.5), int(px - reach * nx + 0.5)]
            right = image[int(py + reach * ny + 0.5), int(px + reach * nx + 0.5)]
            if min(left, right) - image[y, x] > least:
                ridges[count] = px, py, nx, ny, float(x), float(y)
                marks[y, x] = 1
                count += 1
    return ridges[:count], marks
