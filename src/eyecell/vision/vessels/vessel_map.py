"""The growing occupancy grid of Braun et al. Map coordinates are the first frame's working pixels."""

import cmath
import copy
import math

import cv2
import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.settings import MAX_MAP_SIDE, SlamSettings
from eyecell.vision.vessels.detector import Vessels
from eyecell.vision.vessels.map_update import COARSE, fuse, mask_occluded, reduce, resample_contrast, splat

PRIOR = -3.0
"""The log-odds of a vessel in a cell with no evidence. Decay stops at this value."""
MEMORY = 300
"""The most frames over which a cell's direction and contrast are averaged."""
GROWTH = 16 * COARSE
BORDER = 8 * COARSE
"""The empty cells around the observed area, so that a search window around any mapped point fits in the map."""
MAX_SIDE = MAX_MAP_SIDE
BANDS = 4


class VesselMap:
    """Beside the log-odds, each cell keeps its mean contrast and its vessels' mean direction, as (cos 2a, sin 2a).

    Frames are matched to the direction, because it has a sharp peak where the clamped log-odds are flat, and a
    crossing vessel scores nothing on it. The mean contrast shows vessels that are too faint in a single frame.
    """

    def __init__(self, settings: SlamSettings) -> None:
        self._settings = settings
        self.origin = np.zeros(2, int)
        """The map coordinates of cell (0, 0)."""
        self.log_odds = np.full((GROWTH, GROWTH), PRIOR, np.float32)
        self.visits = np.zeros((GROWTH, GROWTH), np.float32)
        self.contrast = np.zeros((GROWTH, GROWTH), np.float32)
        self.direction = np.zeros((GROWTH, GROWTH, 2), np.float32)
        self.coarse = np.zeros((GROWTH // COARSE, GROWTH // COARSE, 2), np.float32)
        self.reading = np.zeros((GROWTH, GROWTH, 2), np.float32)
        """The vessel network's last output. `survey` stores it here so that it grows with the map."""
        self._changed: tuple[int, int, int, int] | None = None

    def restore(self, origin: Array, log_odds: Array, visits: Array, contrast: Array, direction: Array) -> None:
        height, width = visits.shape
        self.origin, self.log_odds, self.visits = origin, log_odds, visits
        self.contrast, self.direction, self.reading = contrast, direction, np.zeros_like(direction)
        self.coarse = np.zeros((height // COARSE, width // COARSE, 2), np.float32)
        left, top = origin.tolist()
        self._mark_changed(left, top, left + width, top + height)

    def cells_from_frame(self, map_from_frame: Array) -> Array:
        return planar.rigid(-self.origin) @ map_from_frame

    def seen(self) -> tuple[slice, slice]:
        """Returns the rows and columns of the observed area's bounding box."""
        left, top, width, height = cv2.boundingRect((self.visits > 0).view(np.uint8))
        return np.s_[top : top + max(height, 1), left : left + max(width, 1)]

    def probability(self) -> tuple[Array, Array]:
        """Returns the observed area's vessel probability (NaN if unobserved), and its first cell's map coordinates."""
        seen = self.seen()
        probability = np.where(self.visits[seen] > 0, 1 / (1 + np.exp(-self.log_odds[seen])), np.nan)
        return probability, self.origin + np.array([seen[1].start, seen[0].start])

    def add(self, vessels: Vessels, map_from_frame: Array, memory: float = MEMORY, band: int | None = None) -> float:
        """Adds a frame, or only one `band` of its BANDS strips. Returns the fraction of the view that is new.

        Only visible cells decay, so a resting tool does not erase the vessels under it.
        """
        height, width = vessels.visible.shape
        (a, b, x), (c, d, y) = map_from_frame[:2].tolist()
        left, right = _span(x, a * width, b * height)
        top, bottom = _span(y, c * width, d * height)
        if not self._grow_to_fit(left - BORDER, top - BORDER, right + BORDER, bottom + BORDER):
            return 0.0
        if band is not None:
            strip = COARSE * math.ceil((bottom - top) / (COARSE * BANDS))
            top, bottom = min(top + band * strip, bottom - COARSE), min(top + band * strip + strip, bottom)
        window_from_frame = np.array([[a, b, x - left], [c, d, y - top]])
        green, background = vessels.shading or (0 * vessels.visible, np.zeros((height, width), np.float32))
        contrast = resample_contrast(window_from_frame, green, background, vessels.visible, bottom - top, right - left)
        detections = splat(window_from_frame, vessels.points, vessels.normals, bottom - top, right - left)
        column, row = left - int(self.origin[0]), top - int(self.origin[1])
        if not vessels.tool_masked and memory == MEMORY:
            mask_occluded(contrast, detections[0], self.direction, self.visits, row, column)
        settings, layers = self._settings, (self.log_odds, self.visits, self.contrast, self.direction)
        rates = settings.hit, settings.decay, PRIOR, settings.max_log_odds, float(memory), float(MEMORY)
        new_cells = fuse(layers, row, column, contrast, detections, rates)
        self._mark_changed(left, top, right, bottom)
        return new_cells / (height * width)

    def take_changed(self, margin: int) -> tuple[slice, slice] | None:
        """Returns the rows and columns that have changed since the last call, with up to `margin` more on each side."""
        changed, self._changed = self._changed, None
        if changed is None:
            return None
        left, top, right, bottom = np.maximum(changed - np.tile(self.origin, 2) + [-margin, -margin, margin, margin], 0)
        # The network pools by 8, so a window that starts elsewhere would give slightly different outputs.
        return np.s_[top // 8 * 8 : bottom, left // 8 * 8 : right]

    def snapshot(self) -> "VesselMap":
        """Returns a copy for `survey` in another thread. The record of changed cells moves to the copy."""
        other, self._changed = copy.copy(self), None
        for name in ("log_odds", "visits", "contrast", "reading"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def merge_network_output(self, snapshot: "VesselMap") -> None:
        (left, top), (height, width) = snapshot.origin - self.origin, snapshot.visits.shape
        self.reading[top : top + height, left : left + width] = snapshot.reading

    def _mark_changed(self, left: int, top: int, right: int, bottom: int) -> None:
        """Updates the coarse map and the changed area. The limits are map coordinates and multiples of COARSE."""
        x, y = self.origin.tolist()
        reduce(self.direction, self.coarse, top - y, bottom - y, left - x, right - x)
        old = self._changed or (left, top, right, bottom)
        self._changed = min(old[0], left), min(old[1], top), max(old[2], right), max(old[3], bottom)

    def _grow_to_fit(self, left: int, top: int, right: int, bottom: int) -> bool:
        """Grows the grid to include these map coordinates. Returns False if it would exceed MAX_SIDE."""
        (x, y), (height, width) = self.origin.tolist(), self.visits.shape
        gaps = [[y - top, bottom - y - height], [x - left, right - x - width], [0, 0]]
        if max(*gaps[0], *gaps[1]) <= 0:
            return True
        padding = -(-np.maximum(gaps, 0) // GROWTH) * GROWTH
        if max(padding[:2].sum(axis=1) + self.visits.shape) > MAX_SIDE:
            return False
        self.log_odds = np.pad(self.log_odds, padding[:2], constant_values=PRIOR)
        self.visits, self.contrast = np.pad(self.visits, padding[:2]), np.pad(self.contrast, padding[:2])
        self.direction, self.reading = np.pad(self.direction, padding), np.pad(self.reading, padding)
        self.coarse = np.pad(self.coarse, padding // COARSE)
        self.origin = self.origin - padding[1::-1, 0]
        return True


def _span(start: float, one: float, other: float) -> tuple[int, int]:
    """Returns the multiples of COARSE that enclose a parallelogram along one axis."""
    low, high = start + min(one, 0) + min(other, 0), start + max(one, 0) + max(other, 0)
    return COARSE * math.floor(low / COARSE), COARSE * math.ceil(high / COARSE)


def double_angle_directions(normals: Array, matrix: Array) -> Array:
    """Returns (cos 2a, sin 2a) of each normal, rotated by `matrix`. Doubling the angle makes opposite normals equal."""
    return (normals.view(complex) ** 2 * cmath.exp(2j * planar.angle_of(matrix))).view(float)
