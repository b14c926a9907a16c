"""Segments a microscope frame of any colour into the lit field, instruments and their shadows, and finds the tip."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.instruments.network import FIELD, INSTRUMENT, SHADOW, SIDE, STRIDE, TIP, run_network
from eyecell.vision.lit_field import Box, find_lit_box

SIDE_STEP = 32
"""The sides of the network's input are multiples of this, px."""
MIN_FILL = 0.55
"""If the field spans less than this fraction of the box, the network runs again on a tighter box."""
MAX_OVERFLOW = 0.75
"""If the field covers more than this fraction of the box's edge, the network runs again on the whole frame."""
TIP_RADIUS = 2
"""The tip's probability is summed over this many cells on each side of its peak."""
RIM_BRIGHTNESS = 0.93
"""A cell near the field's rim belongs to the rim if it has less than this fraction of a neighbour's brightness."""
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
_RIM = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (5, 5))
"""How far inside the rim the light may still fade. A rim that does not move would be mapped as a vessel."""


@dataclass(frozen=True)
class Segmentation:
    box: Box
    """The part of the frame that the network was given."""
    log_odds: Array
    """The instrument network's outputs, on cells that cover the box."""
    brightness: Array
    """Each cell's mean grey level."""

    @property
    def image_from_cells(self) -> Array:
        width, height = np.divide(self.box[2:], self.log_odds.shape[:0:-1]).tolist()
        left, top = self.box.left + (width - 1) / 2, self.box.top + (height - 1) / 2
        return np.array([[width, 0, left], [0, height, top], [0, 0, 1]])

    @property
    def field(self) -> Array:
        """The 0/1 mask of the lit cells."""
        return (self.log_odds[FIELD] > 0).view(np.uint8)

    @property
    def field_box(self) -> Box:
        """The part of `box` that holds the lit field."""
        return Box.around(self.field, self.box, self.box, margin=0.0) if self.field.any() else self.box

    @property
    def field_area(self) -> float:
        """The area of the lit field, in pixels of the frame."""
        return float(self.field.mean()) * self.box.width * self.box.height

    def mask(self, output: int, part: Box) -> Array:
        """Returns the 0/1 mask of FIELD, INSTRUMENT or SHADOW over a part of the frame."""
        return self._to_mask(self.log_odds[output], planar.rigid((-part.left, -part.top)), part[2:])

    def retina(self, view_from_image: Array, size: tuple[int, int]) -> Array:
        """Returns the 0/1 mask of lit retina that is clear of the rim, instruments and shadows, in another view."""
        covered = cv2.dilate(np.maximum(self.log_odds[INSTRUMENT], self.log_odds[SHADOW]), _CROSS)
        fades = self.brightness < RIM_BRIGHTNESS * cv2.dilate(self.brightness, _CROSS)
        lit = np.where(fades, cv2.erode(self.log_odds[FIELD], _RIM), cv2.erode(self.log_odds[FIELD], _CROSS))
        return self._to_mask(np.minimum(lit - 2, -covered), view_from_image, size)

    def _to_mask(self, log_odds: Array, view_from_image: Array, size: tuple[int, int]) -> Array:
        # The padding takes the mask to the box's edge, half a cell beyond the outer cells' centres.
        levels = (128 + 40 * log_odds.clip(-3, 3)).astype(np.uint8)
        padded = cv2.copyMakeBorder(levels, 1, 1, 1, 1, cv2.BORDER_REPLICATE)
        view_from_padded = view_from_image @ self.image_from_cells @ planar.rigid((-1, -1))
        return (cv2.warpAffine(padded, view_from_padded[:2], size) > 128).view(np.uint8)

    def likeliest_tip(self) -> tuple[Array, float]:
        """Returns the tip's most likely pixel, and the probability that a tip is near it."""
        log_odds = self.log_odds[TIP]
        _, highest, _, peak = cv2.minMaxLoc(log_odds)
        odds, no_tip = cv2.exp(np.maximum(log_odds - highest, -50)), math.exp(min(-highest, 50))
        near = Box.near(np.add(peak, 0.5), TIP_RADIUS + 0.5, Box.of_image(odds))
        moments = cv2.moments(near.cut(odds))
        cell = np.array([moments["m10"], moments["m01"]]) / moments["m00"] + near[:2]
        return planar.apply(self.image_from_cells, cell), moments["m00"] / (float(odds.sum()) + no_tip)


def segment_frame(image: Array) -> Segmentation:
    """Segments an 8-bit BGR or grey frame of any size. The result does not depend on earlier frames."""
    segmentation, frame = _segment_box(image, find_lit_box(image)), Box.of_image(image)
    field, box = segmentation.field, segmentation.box
    if not field.any():
        return segmentation
    edges = np.concatenate([field[0], field[-1], field[:, 0], field[:, -1]])
    if box.width * box.height < 0.5 * frame.width * frame.height and edges.mean() > MAX_OVERFLOW:
        return _segment_box(image, frame)
    tight = Box.around(field, box, frame)
    return _segment_box(image, tight) if max(tight[2:]) < MIN_FILL * max(box[2:]) else segmentation


def _segment_box(image: Array, box: Box) -> Segmentation:
    part, factor = box.cut(image), 1
    # Halving is many times faster than INTER_AREA with any other factor.
    while max(part.shape[:2]) >= 2 * SIDE and min(part.shape[:2]) > 1:
        part = part[: len(part) // 2 * 2, : part.shape[1] // 2 * 2]
        part, factor = cv2.resize(part, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), 2 * factor
    box = box._replace(width=factor * part.shape[1], height=factor * len(part))
    size = [SIDE_STEP * max(round(SIDE / SIDE_STEP * side / max(box[2:])), 1) for side in box[2:]]
    part = cv2.resize(part, size, interpolation=cv2.INTER_LINEAR)
    part = part if part.ndim == 3 else cv2.cvtColor(part, cv2.COLOR_GRAY2BGR)
    grey = cv2.cvtColor(part, cv2.COLOR_BGR2GRAY)
    brightness = cv2.resize(grey, None, fx=1 / STRIDE, fy=1 / STRIDE, interpolation=cv2.INTER_AREA)
    return Segmentation(box, run_network(part), brightness)
