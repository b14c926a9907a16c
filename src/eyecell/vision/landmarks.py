"""Finds the fovea, a round dark patch, and the optic disc, a round bright one, on the tracked retina."""

import math

import cv2
import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array

CELL, REACH = 80e-6, 0.012
"""The size of the grid's cells, and how far it reaches from the origin of frame `retina`, m."""
SIZE = round(2 * REACH / CELL) + 1
CELLS_FROM_RETINA = planar.rigid((SIZE // 2, SIZE // 2)) @ np.diag([1 / CELL, 1 / CELL, 1])
VESSEL_WIDTH, GLARE_WIDTH, BLUR = 0.35e-3, 0.55e-3, 0.2e-3
FOVEA_RING, DISC_RING = 0.9e-3, 1.1e-3
"""The distances at which a patch is compared with its surroundings, m."""
MIN_FOVEA, MIN_DISC = 0.035, 0.16
"""The least contrast of each, as a difference of the logarithm of the green channel."""
MIN_RATIO = 1.6
"""A patch must have this many times the contrast of any other. Otherwise it is not known which one is meant."""
LOOKS = 8
"""The number of frames that are averaged at each place. The first ones count, as the tool is not yet in the way."""
NOT_FOUND = np.full(2, np.nan)


class LandmarkFinder:
    def __init__(self) -> None:
        self._sums, self._looks = np.zeros((2, 2, SIZE, SIZE), np.float32)

    def add(self, image: Array, retina_from_image: Array) -> None:
        """Adds a BGR or grey frame. `retina_from_image` takes its pixels to x and y in frame `retina`, m."""
        shrink = min(math.sqrt(abs(np.linalg.det(retina_from_image[:2, :2]))) / CELL, 1.0)
        size = [max(round(shrink * side), 1) for side in image.shape[1::-1]]
        green = cv2.resize(
            image if image.ndim == 2 else cv2.extractChannel(image, 1), size, interpolation=cv2.INTER_AREA
        )
        x, y = np.divide(image.shape[1::-1], size)
        cells_from_small = CELLS_FROM_RETINA @ retina_from_image @ [[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]]
        view = cv2.warpAffine(green, cells_from_small[:2], (SIZE, SIZE))
        left, top, width, height = cv2.boundingRect(view)
        if not width:
            return
        box = np.s_[top : top + height, left : left + width]
        level = _smooth_level(view[box], float(np.percentile(green, 90)))
        contrasts = _round_contrast(-level, FOVEA_RING), _round_contrast(level, DISC_RING, at_rim=True)
        for sums, looks, contrast in zip(self._sums, self._looks, contrasts, strict=True):
            counts = np.isfinite(contrast) & (looks[box] < LOOKS)
            sums[box][counts] += contrast[counts]
            looks[box] += counts

    def find(self) -> tuple[Array, Array]:
        """Returns the fovea's and the disc's x and y in frame `retina`, m, each NaN unless it stands out."""
        dark, bright = self._sums / np.maximum(self._looks, 1)
        return _only_peak(dark, MIN_FOVEA), _only_peak(bright, MIN_DISC)


def _smooth_level(green: Array, bright: float) -> Array:
    """Returns the logarithm of the brightness without vessels and glare, and NaN outside the lit field."""
    lit = cv2.erode((green > 0.3 * bright).view(np.uint8), _disc(3 * CELL), borderValue=0).astype(np.float32)
    plain = cv2.morphologyEx(green, cv2.MORPH_CLOSE, _disc(VESSEL_WIDTH))
    level = np.log1p(cv2.morphologyEx(plain, cv2.MORPH_OPEN, _disc(GLARE_WIDTH)), dtype=np.float32)
    total, weight = (cv2.GaussianBlur(values, (0, 0), BLUR / CELL) for values in (level * lit, lit))
    return np.where(weight > 0.5, total / (weight + 1e-9), np.nan)


def _round_contrast(level: Array, radius: float, at_rim: bool = False) -> Array:
    """Returns by how much each place is above two opposite neighbours, in the direction where that is least.

    A slope of the light gives 0, and so does a long shape such as the tool or its shadow. With `at_rim`, neighbours
    outside the lit field are left out. That suits a bright patch only, because the light falls off at the rim.
    """
    steps, (rows, columns) = round(radius / CELL), level.shape
    padded, least = np.pad(level, steps, constant_values=np.nan), np.full_like(level, np.inf)
    for angle in np.arange(6) * math.pi / 6:
        x, y = round(steps * math.cos(angle)), round(steps * math.sin(angle))
        one, other = (padded[steps + s * y :, steps + s * x :][:rows, :columns] for s in (1, -1))
        if at_rim:
            least = np.fmin(least, level - (np.fmax(one, other) + np.fmin(one, other)) / 2)
        else:
            least = np.minimum(least, level - (one + other) / 2)
    return least


def _only_peak(contrast: Array, least: float) -> Array:
    _, peak, _, centre = cv2.minMaxLoc(contrast)
    others = cv2.circle(contrast.copy(), centre, round(FOVEA_RING / CELL), (0,), cv2.FILLED)
    if peak < max(least, MIN_RATIO * others.max()):
        return NOT_FOUND
    weights = np.maximum(contrast - others - peak / 2, 0)
    moments = cv2.moments(weights)
    return (np.array([moments["m10"], moments["m01"]]) / moments["m00"] - SIZE // 2) * CELL


def _disc(width: float) -> Array:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * round(width / CELL / 2) + 1,) * 2)
