"""Prepares a frame: cut to its field, undistorted, rid of glare, and with its texture freed from the lighting."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.dense import shading
from eyecell.dense.filters import fill, grow, wide_blur
from eyecell.dense.settings import DenseSettings
from eyecell.geometry.lens import Lens
from eyecell.geometry.spatial import Array

BLACK, WHITE = 16, 245
MIN_USABLE = 0.1
"""Share of the pixels."""
RIM = 5
"""The field stop's edge is left out this far, px."""
GLARE_WIDTH, GLARE_STEP = 27, 9
"""The widest peak that stands out as glare, px, and its least height in grey levels."""
FINE, BAND, COARSE = 2.5, 8.0, 0.4
"""The two bands of detail, px, and the weight of the coarser, which holds more of the shading."""
NOISE = 0.008
"""Contrast is made even, down to this share of the brightness."""


@dataclass(frozen=True, eq=False)
class Frame:
    colour: Array
    """BGR, with the glare inpainted."""
    usable: Array
    """Inside the field, and neither glare nor black."""
    texture: Array
    depth: Array
    """0 where there is none. From shading, its scale is arbitrary."""


class Preparer:
    """Holds what is the same for all frames of one camera. The first frame that is lit shows it the field."""

    def __init__(self, lens: Lens, settings: DenseSettings, first: Array) -> None:
        self._settings = settings
        left, top, width, height = cv2.boundingRect(cv2.medianBlur(_lit(first).view(np.uint8), 9))
        if min(width, height) < min(lens.size) / 2:
            left, top, (width, height) = 0, 0, lens.size
        self._cut = np.s_[top : top + height, left : left + width]
        scale = min(math.sqrt(settings.working_pixels / (width * height)), 1.0)
        seen = lens.resized((round(scale * width), round(scale * height)), (left, top), (width, height))
        self.lens = Lens(seen.size, seen.pinhole)
        self._maps = _undistortion(seen) if seen.fisheye or any(seen.distortion) else None

    def prepare(self, image: Array, measured: Array | None = None) -> Frame | None:
        """None if it is too dark or too bright to use. `measured` holds metres, or whole numbers of the depth unit."""
        colour = self.reduce(image, cv2.INTER_AREA)
        colour = cv2.cvtColor(colour, cv2.COLOR_GRAY2BGR) if colour.ndim == 2 else colour
        field, glare = ~grow(~_lit(colour), RIM), find_glare(colour)
        if (usable := field & ~glare).mean() < MIN_USABLE:
            return None
        clean = fill(colour.astype(np.float32), usable)
        if measured is None:
            depth = shading.estimate_depth(clean, self.lens, self._settings)
        else:
            unit = 1.0 if measured.dtype.kind == "f" else self._settings.depth_unit
            depth = np.nan_to_num(
                self.reduce(unit * measured.astype(np.float32), cv2.INTER_NEAREST_EXACT), posinf=0
            ).clip(0)
        return Frame(clean.astype(np.uint8), usable, _texture(clean[..., 1], usable), depth * field)

    def reduce(self, image: Array, method: int) -> Array:
        small = cv2.resize(image[self._cut], self.lens.size, interpolation=method)
        method = cv2.INTER_LINEAR if method == cv2.INTER_AREA else cv2.INTER_NEAREST
        return small if self._maps is None else cv2.remap(small, *self._maps, method)


def find_glare(colour: Array) -> Array:
    """Section 2.2: peaks over an adaptive threshold, and the steep flanks around them. Glare whitens every channel."""
    blue, green, red = cv2.split(colour)
    white = cv2.min(cv2.min(blue, green), red)
    smooth = cv2.blur(white, (3, 3))
    ground = cv2.resize(cv2.medianBlur(smooth[::3, ::3], GLARE_WIDTH // 3), white.shape[::-1])
    height = cv2.subtract(smooth, ground)
    steep = cv2.morphologyEx(smooth, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)) > GLARE_STEP
    peaks = ((height > GLARE_STEP + ground // 16) & grow(steep, 2)) | (white > WHITE)
    return grow(peaks | (steep & grow(peaks, 3)), 1)


def _lit(image: Array) -> Array:
    return (image if image.ndim == 2 else cv2.max(cv2.max(image[..., 0], image[..., 1]), image[..., 2])) > BLACK


def _texture(green: Array, usable: Array) -> Array:
    """Local contrast, which a lamp that moves with the camera does not change."""
    level = cv2.log(cv2.GaussianBlur(green, (5, 5), 0.8) + 10)
    middle = cv2.GaussianBlur(level, (0, 0), FINE)
    fine, coarse = (level - middle) * usable, (middle - wide_blur(level, BAND)) * usable
    return _evened(fine, FINE / 2) + COARSE * _evened(coarse, BAND)


def _evened(detail: Array, size: float) -> Array:
    return detail / cv2.sqrt(wide_blur(detail * detail, size) + NOISE**2)


def _undistortion(lens: Lens) -> tuple[Array, Array]:
    model = cv2.fisheye if lens.fisheye else cv2
    return model.initUndistortRectifyMap(
        lens.matrix, np.array(lens.distortion), np.eye(3), lens.matrix, lens.size, cv2.CV_32FC1
    )
