"""The growing occupancy grid of Braun et al. Map coordinates are the first frame's working pixels."""

import cmath

import cv2
import numpy as np
from numba import njit

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.detector import Vessels
from eyecell.vision.settings import SlamSettings

PRIOR = -3.0
"""Log-odds of a vessel in a cell with no evidence, and the least that decay leaves."""
MEMORY = 300
"""Frames over which a cell's direction is averaged."""
COARSE = 4
"""Cells to a side of a cell of the low-resolution map."""
GROWTH = 16 * COARSE
BORDER = 8 * COARSE
"""Empty cells around all that was seen, so that a search window about a known point fits in the map."""
MAX_SIDE = 4096


class VesselMap:
    """Beside the log-odds, each cell keeps the mean direction of the vessels seen in it, as (cos 2a, sin 2a).

    Frames are matched to that: it has a sharp crest where capped log-odds are flat, and a vessel that merely
    crosses a mapped one scores nothing on it.
    """

    def __init__(self, settings: SlamSettings) -> None:
        self._settings = settings
        self.origin = np.zeros(2, int)
        """Map coordinates of cell (0, 0)."""
        self.log_odds = np.full((GROWTH, GROWTH), PRIOR, np.float32)
        self.visits = np.zeros((GROWTH, GROWTH), np.float32)
        self.direction = np.zeros((GROWTH, GROWTH, 2), np.float32)
        self.coarse = np.zeros((GROWTH // COARSE, GROWTH // COARSE, 2), np.float32)

    def cells_from_frame(self, map_from_frame: Array) -> Array:
        return planar.rigid(-self.origin) @ map_from_frame

    def probability(self) -> tuple[Array, Array]:
        """Vessel probability over all that has been seen, NaN in the gaps; and its first cell's map coordinates."""
        left, top, width, height = cv2.boundingRect((self.visits > 0).view(np.uint8))
        seen = np.s_[top : top + max(height, 1), left : left + max(width, 1)]
        probability = np.where(self.visits[seen] > 0, 1 / (1 + np.exp(-self.log_odds[seen])), np.nan)
        return probability, self.origin + np.array([left, top])

    def add(self, vessels: Vessels, map_from_frame: Array) -> None:
        """Only visible cells decay, so a resting tool does not erase what lies under it."""
        height, width = vessels.visible.shape
        corners = planar.apply(map_from_frame, [[0, 0], [width, 0], [0, height], [width, height]])
        low, high = (
            np.floor(corners.min(axis=0) / COARSE).astype(int),
            np.ceil(corners.max(axis=0) / COARSE).astype(int),
        )
        if not self._cover(COARSE * low - BORDER, COARSE * high + BORDER):
            return
        (left, top), (right, bottom) = COARSE * low - self.origin, COARSE * high - self.origin
        window = np.s_[top:bottom, left:right]
        window_from_frame = planar.rigid(-COARSE * low) @ map_from_frame
        visible = cv2.warpAffine(
            vessels.visible, window_from_frame[:2], (right - left, bottom - top), flags=cv2.INTER_NEAREST
        )
        points, directions = planar.apply(window_from_frame, vessels.points), doubled(vessels.normals, map_from_frame)
        settings = self._settings
        _fuse(
            self.log_odds[window], self.visits[window], self.direction[window],
            _splat(points, directions, *visible.shape), visible, settings.hit, settings.decay, settings.max_log_odds,
        )  # fmt: skip
        reduced = cv2.resize(self.direction[window], tuple(high - low), interpolation=cv2.INTER_AREA)
        self.coarse[top // COARSE : bottom // COARSE, left // COARSE : right // COARSE] = reduced

    def _cover(self, low: Array, high: Array) -> bool:
        """Grow to hold the map coordinates from `low` to `high`. False if that would pass the size limit."""
        size = np.array(self.visits.shape[::-1])
        before, after = (
            -(-np.maximum(gap, 0) // GROWTH) * GROWTH for gap in (self.origin - low, high - self.origin - size)
        )
        if (size + before + after).max() > MAX_SIDE:
            return False
        if before.any() or after.any():
            padding = np.array([[before[1], after[1]], [before[0], after[0]], [0, 0]])
            self.log_odds = np.pad(self.log_odds, padding[:2], constant_values=PRIOR)
            self.visits = np.pad(self.visits, padding[:2])
            self.direction = np.pad(self.direction, padding)
            self.coarse = np.pad(self.coarse, padding // COARSE)
            self.origin = self.origin - before
        return True


def doubled(normals: Array, matrix: Array) -> Array:
    """(cos 2a, sin 2a) of each normal after the rotation in `matrix`. Doubling makes opposite normals equal."""
    return (normals.view(complex) ** 2 * cmath.exp(2j * planar.angle_of(matrix))).view(float)


@njit(cache=True, fastmath=True)
def _splat(points: Array, directions: Array, height: int, width: int) -> Array:
    """Each cell's weight and direction from the nearest point. A line of points peaks near 1, however dense."""
    stamp = np.zeros((height, width, 3), np.float32)
    for index in range(len(points)):
        px, py = points[index]
        for y in range(max(round(py) - 2, 0), min(round(py) + 3, height)):
            for x in range(max(round(px) - 2, 0), min(round(px) + 3, width)):
                # Close to a Gaussian of 0.9 px, at a fraction of its cost.
                weight = max(1 - ((x - px) ** 2 + (y - py) ** 2) / 7, 0.0) ** 4
                if weight > stamp[y, x, 0]:
                    stamp[y, x, 0] = weight
                    stamp[y, x, 1] = weight * directions[index, 0]
                    stamp[y, x, 2] = weight * directions[index, 1]
    return stamp


@njit(cache=True, fastmath=True)
def _fuse(
    log_odds: Array, visits: Array, direction: Array, stamp: Array, visible: Array, hit: float, decay: float, cap: float
) -> None:
    for y in range(visible.shape[0]):
        for x in range(visible.shape[1]):
            if visible[y, x]:
                log_odds[y, x] = min(max(log_odds[y, x] + hit * stamp[y, x, 0] ** 2 - decay, PRIOR), cap)
                visits[y, x] = min(visits[y, x] + 1, MEMORY)
                for part in range(2):
                    mean = direction[y, x, part] + (stamp[y, x, 1 + part] - direction[y, x, part]) / visits[y, x]
                    direction[y, x, part] = mean if abs(mean) > 1e-6 else 0.0  # Denormal numbers are slow.
