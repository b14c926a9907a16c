"""Reduces a frame to working size, and finds the part of it that shows retina."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.geometry.spatial import Array

DARK = 0.12
"""Of the frame's bright level. Below it lies the field stop."""
GLARE = 245
RED_SCENE = 0.3
"""Median redness from which a grey region can be told from retina. Haze takes a frame below it."""
MARGIN = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (9, 9))


@dataclass(frozen=True)
class Reduction:
    """From the frames of one size to working pixels."""

    width: int
    height: int
    factor: int

    @classmethod
    def for_image(cls, image: Array, working_size: int) -> "Reduction":
        height, width = image.shape[:2]
        return cls(width, height, max(round(math.sqrt(width * height) / working_size), 1))

    @property
    def size(self) -> tuple[int, int]:
        return self.width // self.factor, self.height // self.factor

    @property
    def image_from_working(self) -> Array:
        shift = (self.factor - 1) / 2
        return np.array([[self.factor, 0, shift], [0, self.factor, shift], [0, 0, 1.0]])

    def reduce(self, image: Array) -> Array:
        width, height = self.size
        whole_cells = image[: height * self.factor, : width * self.factor]
        return cv2.resize(whole_cells, self.size, interpolation=cv2.INTER_AREA)


def find_retina(image: Array) -> Array:
    """A 0/1 mask without what is too dark, too bright or not red enough (Braun et al., Feature Extraction)."""
    small = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    blue, green, red = (small,) * 3 if small.ndim == 2 else cv2.split(small)
    brightest = cv2.max(cv2.max(blue, green), red)
    usable = (brightest > max(DARK * np.percentile(brightest[::4, ::4], 90), 8)) & (cv2.min(blue, green) < GLARE)
    if usable[::4, ::4].any():
        redness = 1 - blue / (red + np.float32(1))
        typical = np.median(redness[::4, ::4][usable[::4, ::4]])
        if typical > RED_SCENE:
            usable &= redness > 0.35 * typical
    mask = cv2.erode(usable.view(np.uint8), MARGIN)
    return cv2.resize(mask, image.shape[1::-1], interpolation=cv2.INTER_NEAREST)
