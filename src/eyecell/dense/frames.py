"""Prepares a frame: crops it to its field of view, undistorts it, removes glare and extracts the texture."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.dense import shading
from eyecell.dense.filters import dilate, fill, wide_blur
from eyecell.dense.settings import DenseSettings
from eyecell.geometry.lens import Lens
from eyecell.geometry.spatial import Array

BLACK, WHITE = 16, 245
MIN_USABLE = 0.1
"""Smallest fraction of usable pixels with which a frame is kept."""
RIM = 5
"""Width of the margin that is masked along the edge of the field of view, px."""
GLARE_WIDTH, GLARE_STEP = 27, 9
"""Largest width of a brightness peak that counts as glare, px, and its smallest height in grey levels."""
FINE, BAND, COARSE = 2.5, 8.0, 0.4
"""Blur sigmas of the two texture bands, px, and the weight of the coarser band, which contains more shading."""
NOISE = 0.008
"""Contrast below which texture is not amplified further, as a fraction of the brightness."""


@dataclass(frozen=True, eq=False)
class Frame:
    colour: Array
    """The BGR image, with the glare inpainted."""
    usable: Array
    """Mask of the pixels that are inside the field of view and are neither glare nor black."""
    texture: Array
    depth: Array
    """Depth of each pixel, or 0 if unknown. Depth from shading has an arbitrary scale."""


class Preparer:
    """Prepares the frames of one camera. It finds the field of view in the first lit frame."""

    def __init__(self, lens: Lens, settings: DenseSettings, first: Array) -> None:
        self._settings = settings
        left, top, width, height = cv2.boundingRect(cv2.medianBlur(_lit_mask(first).view(np.uint8), 9))
        if min(width, height) < min(lens.size) / 2:
            left, top, (width, height) = 0, 0, lens.size
        self._crop = np.s_[top : top + height, left : left + width]
        scale = min(math.sqrt(settings.working_pixels / (width * height)), 1.0)
        cropped = lens.resized((round(scale * width), round(scale * height)), (left, top), (width, height))
        self.lens = Lens(cropped.size, cropped.pinhole)
        self._maps = _undistortion_maps(cropped) if cropped.fisheye or any(cropped.distortion) else None

    def prepare(self, image: Array, measured: Array | None = None) -> Frame | None:
        """Returns the frame, or None if too dark or bright. Integer `measured` depth is in `depth_unit`, else m."""
        colour = self.reduce(image, cv2.INTER_AREA)
        colour = cv2.cvtColor(colour, cv2.COLOR_GRAY2BGR) if colour.ndim == 2 else colour
        field, glare = ~dilate(~_lit_mask(colour), RIM), find_glare(colour)
        if (usable := field & ~glare).mean() < MIN_USABLE:
            return None
        clean = fill(colour.astype(np.float32), usable)
        if measured is None:
            depth = shading.estimate_depth(clean, self.lens, self._settings)
        else:
            unit = 1.0 if measured.dtype.kind == "f" else self._settings.depth_unit
            metres = self.reduce(unit * measured.astype(np.float32), cv2.INTER_NEAREST_EXACT)
            depth = np.nan_to_num(metres, posinf=0).clip(0)
        return Frame(clean.astype(np.uint8), usable, _texture(clean[..., 1], usable), depth * field)

    def reduce(self, image: Array, method: int) -> Array:
        small = cv2.resize(image[self._crop], self.lens.size, interpolation=method)
        method = cv2.INTER_LINEAR if method == cv2.INTER_AREA else cv2.INTER_NEAREST
        return small if self._maps is None else cv2.remap(small, *self._maps, method)


def find_glare(colour: Array) -> Array:
    """Returns the glare mask (section 2.2): peaks in all channels over an adaptive threshold, with their edges."""
    blue, green, red = cv2.split(colour)
    white = cv2.min(cv2.min(blue, green), red)
    smooth = cv2.blur(white, (3, 3))
    background = cv2.resize(cv2.medianBlur(smooth[::3, ::3], GLARE_WIDTH // 3), white.shape[::-1])
    height = cv2.subtract(smooth, background)
    steep = cv2.morphologyEx(smooth, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)) > GLARE_STEP
    peaks = ((height > GLARE_STEP + background // 16) & dilate(steep, 2)) | (white > WHITE)
    return dilate(peaks | (steep & dilate(peaks, 3)), 1)


def _lit_mask(image: Array) -> Array:
    return (image if image.ndim == 2 else cv2.max(cv2.max(image[..., 0], image[..., 1]), image[..., 2])) > BLACK


def _texture(green: Array, usable: Array) -> Array:
    """Returns the local contrast, which does not change when the lamp moves with the camera."""
    log_green = cv2.log(cv2.GaussianBlur(green, (5, 5), 0.8) + 10)
    middle = cv2.GaussianBlur(log_green, (0, 0), FINE)
    fine, coarse = (log_green - middle) * usable, (middle - wide_blur(log_green, BAND)) * usable
    return _normalise_contrast(fine, FINE / 2) + COARSE * _normalise_contrast(coarse, BAND)


def _normalise_contrast(detail: Array, size: float) -> Array:
    return detail / cv2.sqrt(wide_blur(detail * detail, size) + NOISE**2)


def _undistortion_maps(lens: Lens) -> tuple[Array, Array]:
    model, distortion = cv2.fisheye if lens.fisheye else cv2, np.array(lens.distortion)
    return model.initUndistortRectifyMap(lens.matrix, distortion, np.eye(3), lens.matrix, lens.size, cv2.CV_32FC1)
