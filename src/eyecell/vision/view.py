"""Downscales a frame to the working size, and finds the part of it that shows retina."""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from eyecell.core.kernels import kernel
from eyecell.errors import InputError
from eyecell.geometry.spatial import Array
from eyecell.vision.lit_field import Box

DARK = 0.12
"""Pixels darker than this fraction of the frame's 90th percentile belong to the field stop."""
GLARE = 245
RED_SCENE = 0.3
"""The median redness from which colour separates a grey tool from the retina. Haze can bring a frame below it."""
TOOL_CONTRAST = 0.25
MARGIN = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (7, 7))
MIN_SIDE = 64
MIN_FIELD = 0.4
"""The least fraction of a frame that is assumed to be inside the field stop. It limits the working image's size."""
MIN_LIT = 0.1
"""The least fraction of a frame that is assumed to be lit, when only the lit field's box is processed."""


@dataclass(frozen=True)
class Reduction:
    """The downscaling from frames of one size to working pixels."""

    width: int
    height: int
    factor: float

    @classmethod
    def for_image(cls, image: Array, working_size: int) -> "Reduction":
        """Returns the whole factor that brings the field, without its black border, nearest to `working_size`."""
        height, width = image.shape[:2]
        levels = np.atleast_3d(image[:: height // 64 + 1, :: width // 64 + 1]).max(axis=2)
        field = max(np.mean(levels > DARK * np.percentile(levels, 90)), MIN_FIELD)
        return cls.for_field(width, height, field * width * height, working_size)

    @classmethod
    def for_field(cls, width: int, height: int, area: float, working_size: int) -> "Reduction":
        """Returns the whole factor that brings the square root of a lit `area`, px², nearest to `working_size`."""
        return cls(width, height, max(round(math.sqrt(max(area, MIN_LIT * width * height)) / working_size), 1))

    @property
    def size(self) -> tuple[int, int]:
        return int(self.width / self.factor), int(self.height / self.factor)

    @cached_property
    def image_from_working(self) -> Array:
        shift = (self.factor - 1) / 2
        return np.array([[self.factor, 0, shift], [0, self.factor, shift], [0, 0, 1.0]])

    @cached_property
    def working_from_image(self) -> Array:
        shift = (1 / self.factor - 1) / 2
        return np.array([[1 / self.factor, 0, shift], [0, 1 / self.factor, shift], [0, 0, 1.0]])

    @cached_property
    def centre(self) -> Array:
        """The frame's centre, in working pixels."""
        return np.array([self.width, self.height]) / (2 * self.factor) - 0.5

    @cached_property
    def covariance_units(self) -> Array:
        """The factors that convert a covariance of x, y and angle from working pixels to the frame's pixels."""
        units = np.array([self.factor, self.factor, 1.0])
        return np.outer(units, units)

    def checked(self) -> "Reduction":
        if min(self.size) < MIN_SIDE:
            size = f"{self.width}x{self.height}"
            raise InputError(f"a frame of {size} is too small or too narrow; the least is {MIN_SIDE} pixels a side")
        return self

    def resized(self, width: int, height: int) -> list["Reduction"]:
        """Returns the likely reductions at a new frame size: the view keeps its height, its width or its pixel size."""
        ratios = dict.fromkeys([height / self.height, width / self.width, 1.0])
        likely = [Reduction(width, height, self.factor * ratio) for ratio in ratios]
        Reduction(width, height, 1).checked()
        return [new for new in likely if min(new.size) >= MIN_SIDE and math.prod(new.size) <= 4 * math.prod(self.size)]

    def reduce(self, image: Array, box: Box | None = None) -> Array:
        """Returns the working image, or only the part of it in `box`."""
        left, top, width, height = box or (0, 0, *self.size)
        if self.factor % 1 and (left or top):  # The box's corner lies between the frame's pixels.
            return self.reduce(image)[top : top + height, left : left + width]
        image = image[round(top * self.factor) :, round(left * self.factor) :]
        whole_cells = image[: math.ceil(height * self.factor), : math.ceil(width * self.factor)]
        scale, method = 1 / self.factor, cv2.INTER_AREA if self.factor >= 1 else cv2.INTER_CUBIC
        return cv2.resize(whole_cells, None, fx=scale, fy=scale, interpolation=method)[:height, :width]


def view_retina(image: Array, retina: Array | None = None) -> tuple[Array, bool]:
    """Returns a 0/1 mask of the retina, and whether the scene is red enough to mask tools by colour.

    The mask leaves out pixels that are too dark, too bright or not red (Braun, Feature Extraction).
    `retina` is the instrument network's mask. Without it, tools in a scene that is not red are masked by brightness.
    """
    small = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    usable, is_red = _mask_by_colour(cv2.cvtColor(small, cv2.COLOR_GRAY2BGR) if small.ndim == 2 else small)
    if retina is None and not is_red:
        usable &= _mask_by_brightness(small if small.ndim == 2 else cv2.extractChannel(small, 1))
    visible = _upsample_2x(cv2.erode(usable, MARGIN), *image.shape[:2])
    return visible if retina is None else visible & retina, is_red


def _mask_by_brightness(green: Array) -> Array:
    """Returns a mask without tools in a grey scene: regions wider than a vessel that are much brighter or darker."""
    patches = cv2.medianBlur(cv2.resize(green, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), 5)
    surroundings = cv2.medianBlur(patches, 25)
    alike = cv2.absdiff(patches, surroundings) <= TOOL_CONTRAST * surroundings
    return cv2.resize(alike.view(np.uint8), green.shape[::-1], interpolation=cv2.INTER_NEAREST)


@kernel
def _mask_by_colour(image: Array) -> tuple[Array, bool]:
    height, width = image.shape[:2]
    levels, rednesses = np.zeros(256, np.int64), np.zeros(256, np.int64)
    for y in range(0, height, 6):
        for x in range(0, width, 6):
            levels[max(image[y, x, 0], image[y, x, 1], image[y, x, 2])] += 1
    dark = max(int(DARK * _quantile(levels, 0.9)), 8)
    for y in range(0, height, 6):
        for x in range(0, width, 6):
            if max(image[y, x, 0], image[y, x, 1], image[y, x, 2]) > dark:
                blue, green, red = image[y, x, 0], image[y, x, 1], image[y, x, 2]
                rednesses[max(int(255 * (1 - blue / (red + 1))), 0) if red >= green else 0] += 1
    redness = _quantile(rednesses, 0.5) / 255
    is_red, bluest = redness > RED_SCENE, np.float32(1 - 0.35 * redness)
    pixels, usable = image.ravel(), np.empty(height * width, np.uint8)
    for k in range(len(usable)):
        blue, green, red = np.float32(pixels[3 * k]), np.float32(pixels[3 * k + 1]), np.float32(pixels[3 * k + 2])
        lit = (max(blue, green, red) > np.float32(dark)) & (min(blue, green) < np.float32(GLARE))
        usable[k] = lit & ((blue <= bluest * red) | (not is_red))
    return usable.reshape(height, width), is_red


@kernel
def _quantile(histogram: Array, fraction: float) -> int:
    remaining, level = fraction * histogram.sum(), 0
    while remaining > histogram[level]:
        remaining, level = remaining - histogram[level], level + 1
    return level


@kernel
def _upsample_2x(mask: Array, height: int, width: int) -> Array:
    large = np.zeros((height, width), np.uint8)
    for y in range(min(height, 2 * len(mask))):
        source, row = mask[y // 2], large[y]
        for x in range(min(width // 2, len(source))):
            row[2 * x] = row[2 * x + 1] = source[x]
    return large
