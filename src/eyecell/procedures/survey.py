"""Where OCT has seen a retina in which a needle's depth can be tracked."""

import math
from collections import deque

import cv2
import numpy as np

from eyecell.fusion.registration import Registration
from eyecell.geometry.spatial import Array
from eyecell.signals import RetinaPatch

REACH, MIN_CELLS, MIN_SHARE = 0.17e-3, 5, 0.85
"""A place suits if at least MIN_CELLS were scanned within REACH of it, m, and this share of them suit."""
THINNEST = 140e-6
"""In a thinner retina the ILM may not give before the tip is too near the RPE, m."""
CELL = 40e-6
"""The grid on which they are counted, m."""


class Survey:
    def __init__(self) -> None:
        self._patches: deque[tuple[RetinaPatch, Array]] = deque(maxlen=80)

    def add(self, patch: RetinaPatch, pose: Array) -> None:
        """Takes a patch, and world_from_retina by the microscope at that time."""
        if len(patch.points):
            self._patches.append((patch, pose))

    @property
    def thickest(self) -> float:
        """The thickness that nine in ten of the scanned cells stay under, m. It is 0 if none has one."""
        values = np.concatenate([np.zeros(1), *(patch.thickness for patch, _ in self._patches)])
        return float(np.nanpercentile(values, 90))

    def judge(self, places: Array, registration: Registration, since: float = -math.inf) -> tuple[Array, Array]:
        """Returns masks of the `places` that were scanned after `since`, and that suit. They are in frame `retina`."""
        if not (patches := [(patch, pose) for patch, pose in self._patches if patch.stamp > since]):
            return np.zeros(len(places), bool), np.zeros(len(places), bool)
        cells = np.vstack([(registration.oct_to_image(p.points) - pose[:2, 3]) @ pose[:2, :2] for p, pose in patches])
        suitable = np.concatenate([(patch.suitable > 0) & (patch.thickness > THINNEST) for patch, _ in patches])
        corner = places.min(axis=0) - 2 * REACH
        size = int((places - corner).max() / CELL) + round(2 * REACH / CELL)
        disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * round(REACH / CELL) + 1,) * 2).astype(float)
        extent, (x, y) = [(low, low + size * CELL) for low in corner], ((places - corner) / CELL).astype(int).T
        count, good = (
            np.rint(cv2.filter2D(np.histogram2d(some[:, 0], some[:, 1], size, extent)[0], -1, disc))[x, y]
            for some in (cells, cells[suitable])
        )
        return count >= MIN_CELLS, (count >= MIN_CELLS) & (good >= MIN_SHARE * count)
