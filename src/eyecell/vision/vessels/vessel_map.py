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
from eyecell.vision.vessels.map_update import COARSE, fuse, hide_vanished, look_through, reduce, splat

PRIOR = -3.0
"""Log-odds of a vessel in a cell with no evidence, and the least that decay leaves."""
MEMORY = 300
"""Frames over which a cell's direction and contrast are averaged, at most."""
GROWTH = 16 * COARSE
BORDER = 8 * COARSE
"""Empty cells around all that was seen, so that a search window about a known point fits in the map."""
MAX_SIDE = MAX_MAP_SIDE
BANDS = 4


class VesselMap:
    """Beside the log-odds, each cell keeps its mean contrast and its vessels' mean direction, as (cos 2a, sin 2a).

    Frames are matched to the direction: it has a sharp crest where capped log-odds are flat, and a vessel that merely
    crosses a mapped one scores nothing on it. The mean contrast shows vessels too faint for any one frame.
    """

    def __init__(self, settings: SlamSettings) -> None:
        self._settings = settings
        self.origin = np.zeros(2, int)
        """Map coordinates of cell (0, 0)."""
        self.log_odds = np.full((GROWTH, GROWTH), PRIOR, np.float32)
        self.visits = np.zeros((GROWTH, GROWTH), np.float32)
        self.contrast = np.zeros((GROWTH, GROWTH), np.float32)
        self.direction = np.zeros((GROWTH, GROWTH, 2), np.float32)
        self.coarse = np.zeros((GROWTH // COARSE, GROWTH // COARSE, 2), np.float32)
        self.reading = np.zeros((GROWTH, GROWTH, 2), np.float32)
        """The vessel network's last result, which `survey` keeps here so that it grows with the map."""
        self._changed: tuple[int, int, int, int] | None = None

    def restore(self, origin: Array, log_odds: Array, visits: Array, contrast: Array, direction: Array) -> None:
        height, width = visits.shape
        self.origin, self.log_odds, self.visits, self.contrast, self.direction = (
            origin,
            log_odds,
            visits,
            contrast,
            direction,
        )
        self.coarse, self.reading = (
            np.zeros((height // COARSE, width // COARSE, 2), np.float32),
            np.zeros_like(direction),
        )
        left, top = origin.tolist()
        self._refresh(left, top, left + width, top + height)

    def cells_from_frame(self, map_from_frame: Array) -> Array:
        return planar.rigid(-self.origin) @ map_from_frame

    def seen(self) -> tuple[slice, slice]:
        """The rows and columns that hold all that has been seen."""
        left, top, width, height = cv2.boundingRect((self.visits > 0).view(np.uint8))
        return np.s_[top : top + max(height, 1), left : left + max(width, 1)]

    def probability(self) -> tuple[Array, Array]:
        """Vessel probability over all that has been seen, NaN in the gaps; and its first cell's map coordinates."""
        seen = self.seen()
        probability = np.where(self.visits[seen] > 0, 1 / (1 + np.exp(-self.log_odds[seen])), np.nan)
        return probability, self.origin + np.array([seen[1].start, seen[0].start])

    def add(self, vessels: Vessels, map_from_frame: Array, memory: float = MEMORY, band: int | None = None) -> float:
        """Only visible cells decay, so a resting tool does not erase what lies under it.

        With `band`, only that one of the view's BANDS strips is added. Returns the share of the view that is new.
        """
        height, width = vessels.visible.shape
        (a, b, x), (c, d, y) = map_from_frame[:2].tolist()
        left, right = _span(x, a * width, b * height)
        top, bottom = _span(y, c * width, d * height)
        if not self._cover(left - BORDER, top - BORDER, right + BORDER, bottom + BORDER):
            return 0.0
        if band is not None:
            strip = COARSE * math.ceil((bottom - top) / (COARSE * BANDS))
            top, bottom = min(top + band * strip, bottom - COARSE), min(top + band * strip + strip, bottom)
        window_from_frame = np.array([[a, b, x - left], [c, d, y - top]])
        green, background = vessels.shading or (0 * vessels.visible, np.zeros((height, width), np.float32))
        shown = look_through(window_from_frame, green, background, vessels.visible, bottom - top, right - left)
        stamp = splat(window_from_frame, vessels.points, vessels.normals, bottom - top, right - left)
        column, row = left - int(self.origin[0]), top - int(self.origin[1])
        if not vessels.tool_masked and memory == MEMORY:
            hide_vanished(shown, stamp[0], self.direction, self.visits, row, column)
        settings, layers = self._settings, (self.log_odds, self.visits, self.contrast, self.direction)
        rates = settings.hit, settings.decay, PRIOR, settings.max_log_odds, float(memory), float(MEMORY)
        new_cells = fuse(layers, row, column, shown, stamp, rates)
        self._refresh(left, top, right, bottom)
        return new_cells / (height * width)

    def take_changed(self, margin: int) -> tuple[slice, slice] | None:
        """The rows and columns that have changed since the last call, with up to `margin` more all round."""
        changed, self._changed = self._changed, None
        if changed is None:
            return None
        left, top, right, bottom = np.maximum(changed - np.tile(self.origin, 2) + [-margin, -margin, margin, margin], 0)
        # The network pools by eights, so a window that starts elsewhere would read the same cells a little differently.
        return np.s_[top // 8 * 8 : bottom, left // 8 * 8 : right]

    def snapshot(self) -> "VesselMap":
        """What `survey` needs, for another thread. The changes so far are the snapshot's to read."""
        other, self._changed = copy.copy(self), None
        for name in ("log_odds", "visits", "contrast", "reading"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def keep_reading(self, snapshot: "VesselMap") -> None:
        (left, top), (height, width) = snapshot.origin - self.origin, snapshot.visits.shape
        self.reading[top : top + height, left : left + width] = snapshot.reading

    def _refresh(self, left: int, top: int, right: int, bottom: int) -> None:
        """After a change within these map coordinates, which are multiples of COARSE."""
        x, y = self.origin.tolist()
        reduce(self.direction, self.coarse, top - y, bottom - y, left - x, right - x)
        old = self._changed or (left, top, right, bottom)
        self._changed = min(old[0], left), min(old[1], top), max(old[2], right), max(old[3], bottom)

    def _cover(self, left: int, top: int, right: int, bottom: int) -> bool:
        """Grow to hold these map coordinates. False if that would pass the size limit."""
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
    """The multiples of COARSE that enclose a parallelogram along one axis."""
    low, high = start + min(one, 0) + min(other, 0), start + max(one, 0) + max(other, 0)
    return COARSE * math.floor(low / COARSE), COARSE * math.ceil(high / COARSE)


def doubled(normals: Array, matrix: Array) -> Array:
    """(cos 2a, sin 2a) of each normal after the rotation in `matrix`. Doubling makes opposite normals equal."""
    return (normals.view(complex) ** 2 * cmath.exp(2j * planar.angle_of(matrix))).view(float)
