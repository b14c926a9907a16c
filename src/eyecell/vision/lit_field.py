"""Estimates the lit field's bounding box from brightness alone. The instrument network then runs only on that box."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from eyecell.geometry.spatial import Array

GRID = 80
"""The number of samples along the frame's longer side."""
THRESHOLDS = 0.07 * 1.2 ** np.arange(14)
"""The brightness thresholds to try, as fractions of the frame's 99th percentile."""
BLACK = 4
MIN_AREA, MAX_AREA = 0.01, 0.95
MAX_GROWTH = 2.5
"""At the field's rim, the lit area grows by less than this factor when the threshold falls by two steps."""
MAX_ASPECT = 2.2
"""The largest aspect ratio of a field. A longer bright region is a reflection on a shaft."""
MARGIN = 0.05


class Box(NamedTuple):
    """A rectangle of whole pixels."""

    left: int
    top: int
    width: int
    height: int

    @classmethod
    def of_image(cls, image: Array) -> "Box":
        return cls(0, 0, image.shape[1], image.shape[0])

    @classmethod
    def around(cls, mask: Array, within: "Box", limits: "Box", margin: float = MARGIN) -> "Box":
        """Returns the bounding box of a coarse 0/1 mask over `within`, plus a relative `margin`, cut to `limits`."""
        left, top, width, height = cv2.boundingRect(mask)
        cell = np.array(within[2:]) / mask.shape[::-1]
        extra = margin * max(width * cell[0], height * cell[1])
        low, high = within[:2] + cell * [[left, top], [left + width, top + height]]
        return cls._from_corners(low - extra, high + extra, limits)

    @classmethod
    def near(cls, point: Array, radius: float, limits: "Box") -> "Box":
        """Returns the square around a point, cut to `limits`."""
        return cls._from_corners(point - radius, point + radius, limits)

    @classmethod
    def _from_corners(cls, low: Array, high: Array, limits: "Box") -> "Box":
        low, high = np.maximum(low, limits[:2]).astype(int), np.minimum(high, np.add(limits[:2], limits[2:]))
        return cls(*low.tolist(), *np.ceil(high - low).astype(int).tolist())

    def cut(self, image: Array) -> Array:
        return image[self.top : self.top + self.height, self.left : self.left + self.width]


def find_lit_box(image: Array) -> Box:
    """Returns the box around the bright region that has the sharpest rim, or the whole picture if none has a rim."""
    frame = Box.of_image(image)
    step = max(frame.width, frame.height) / GRID
    size = math.ceil(frame.width / step), math.ceil(frame.height / step)
    sparse = cv2.resize(image, size, interpolation=cv2.INTER_LINEAR).astype(np.float32)
    brightness = cv2.transform(sparse, np.full((1, 3), 1 / 3)) if sparse.ndim == 3 else sparse
    # Leave out the black bars that a video recorder adds, because their edge is sharper than the field's rim.
    picture = Box(*cv2.boundingRect((brightness > BLACK).view(np.uint8)))
    if not picture.width:
        return frame
    lit = np.zeros(brightness.shape, np.uint8)
    picture.cut(lit)[:] = _threshold_at_rim(cv2.blur(picture.cut(brightness), (3, 3)))
    box = Box.around(lit, frame, frame) if lit.any() else frame
    return box if max(box[2:]) < MAX_ASPECT * min(box[2:]) else frame


def _threshold_at_rim(brightness: Array) -> Array:
    """Returns a 0/1 mask, using the threshold at which the mask's outline is most stable."""
    ordered = np.sort(brightness, axis=None)
    thresholds = THRESHOLDS * ordered[-1 - len(ordered) // 100]
    areas = 1 - np.searchsorted(ordered, thresholds, side="right") / len(ordered)
    has_rim = (areas[2:] > MIN_AREA) & (areas[:-2] < MAX_AREA) & (areas[:-2] < MAX_GROWTH * areas[2:])
    if not has_rim.any():
        return np.ones(brightness.shape, np.uint8)
    rim_widths = np.where(has_rim, np.sqrt(areas[:-2]) - np.sqrt(areas[2:]), np.inf)
    lit = (brightness > thresholds[1 + rim_widths.argmin()]).view(np.uint8)
    return cv2.morphologyEx(lit, cv2.MORPH_OPEN, np.ones((5, 5), np.uint8))
