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
    least = settings.threshold * _texture(smooth, visible, round(reach))
    ridges, marks = _find_ridges(smooth, visible, reach, least)
    _, labels = cv2.connectedComponents(marks, connectivity=8, ltype=cv2.CV_32S)
    run = labels[ridges[:, 5].astype(int), ridges[:, 4].astype(int)]
    kept = ridges[np.bincount(run, minlength=1)[run] >= MIN_LENGTH]
    return Vessels(np.ascontiguousarray(kept[:, :2]), np.ascontiguousarray(kept[:, 2:4]), visible)


def _texture(smooth: Array, visible: Array, reach: int) -> float:
    """A robust standard deviation of the contrast between a pixel and its two neighbours at `reach`."""
    rows = smooth[::6]
    contrast = (rows[:, : -2 * reach] + rows[:, 2 * reach :]) / 2 - rows[:, reach:-reach]
    sample = contrast[visible[::6, reach:-reach] > 0]
    return max(1.48 * float(np.median(np.abs(sample))), MIN_TEXTURE) if sample.size else math.inf


@njit(cache=True, fastmath=True)
def _find_ridges(image: Array, visible: Array, reach: float, least: float) -> tuple[Array, Array]:
    """Rows of x, y, normal x, normal y, column and row; and an image that marks them.

    A point is where the slope across the Hessian's main direction vanishes (Steger 1998). Both of its sides
    must be brighter by `least`, which the edge of a tool or a shadow is not.
    """
    height, width = image.shape
    ridges, marks, count = np.empty((height * width // 3, 6)), np.zeros((height, width), np.uint8), 0
    border, least_curvature = int(reach) + 3, least / reach**2
    for y in range(border, height - border):
        for x in range(border, width - border):
            dxx = image[y, x - 1] + image[y, x + 1] - 2 * image[y, x]
            dyy = image[y - 1, x] + image[y + 1, x] - 2 * image[y, x]
            if dxx + dyy < least_curvature or not visible[y, x] or count == len(ridges):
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
