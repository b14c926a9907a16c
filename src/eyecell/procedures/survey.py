"""Where OCT has seen a retina in which a needle's depth can be tracked."""

from collections import deque

import cv2
import numpy as np

from eyecell.fusion.registration import Registration
from eyecell.geometry.spatial import Array
from eyecell.signals import RetinaPatch

REACH, MIN_CELLS, MIN_SHARE = 0.17e-3, 5, 0.85
"""A place suits if at least MIN_CELLS were scanned within REACH of it, m, and this share of them suit."""
CELL, HALF_WIDTH = 40e-6, 2e-3
"""The grid on which they are counted, m."""


class Survey:
    def __init__(self) -> None:
        self._patches: deque[tuple[RetinaPatch, Array]] = deque(maxlen=40)

    def __bool__(self) -> bool:
        return bool(self._patches)

    def add(self, patch: RetinaPatch, pose: Array) -> None:
        """Takes a patch, and world_from_retina by the microscope at that time."""
        if len(patch.points):
            self._patches.append((patch, pose))

    def suits(self, places: Array, registration: Registration) -> Array:
        """Returns a mask of the `places` that suit. They are x and y in frame `retina`, m."""
        cells = np.vstack(
            [(registration.oct_to_image(patch.points) - pose[:2, 3]) @ pose[:2, :2] for patch, pose in self._patches]
        )
        suitable = np.concatenate([patch.suitable for patch, _ in self._patches]).astype(bool)
        size, corner = round(2 * HALF_WIDTH / CELL), places.mean(axis=0) - HALF_WIDTH
        disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * round(REACH / CELL) + 1,) * 2).astype(float)
        extent = [(low, low + 2 * HALF_WIDTH) for low in corner]
        scanned, good = (
            np.rint(cv2.filter2D(np.histogram2d(some[:, 0], some[:, 1], size, extent)[0], -1, disc))
            for some in (cells, cells[suitable])
        )
        x, y = ((places - corner) / CELL).astype(int).clip(0, size - 1).T
        return ((scanned >= MIN_CELLS) & (good >= MIN_SHARE * scanned))[x, y]
