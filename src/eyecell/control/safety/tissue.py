"""The needle against the tissue: its depth under the ILM, how deep it may go, and how far it has moved sideways.

Nothing here relies on which band the tracker takes for the RPE.
"""

import math
from collections import deque

import numpy as np

from eyecell.control.safety.rules import BAND_MARGIN
from eyecell.control.settings import GuardSettings
from eyecell.core.kernels import compiled
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import dot, minus
from eyecell.signals import NeedleState, RetinaPose

SCAN_REACH = 0.7e-3
"""Sideways distance from the scanned tip within which a scan's heights are valid, m."""
SAME_PLACE, MAX_PLACES = 3e-6, 500
"""The spacing at which the needle's places in the tissue are noted, m, and how many are kept."""
ONLY_ENTRY = np.zeros((1, 3))
SCANS = 5
"""The number of scans whose median gives the thinnest retina. One bad scan then changes nothing."""


class Tissue:
    """Positions are those of the unbent tip, in `world`."""

    def __init__(self, settings: GuardSettings) -> None:
        self._settings = settings
        self._ilm, self._normal = np.full(3, np.nan), np.zeros(3)
        self._thinnest: deque[float] = deque(maxlen=SCANS)
        self._retina_pose: Array | None = None
        self._entry, self._entry_depth = np.full(3, np.nan), math.nan
        self._visited = ONLY_ENTRY
        self.max_depth = settings.max_unchecked_depth
        """The depth under the ILM that the tip must not pass, m."""

    def add_needle(self, needle: NeedleState, scanned_tip: Array, normal: Array) -> None:
        """Takes a scan of the tip that was at `scanned_tip`. `normal` points into the retina."""
        if math.isfinite(needle.depth):
            self._ilm, self._normal = scanned_tip + np.array([0, 0, needle.depth]), normal
            checked = needle.min_thickness > 0
            self._thinnest.append(needle.min_thickness - BAND_MARGIN if checked else self._settings.max_unchecked_depth)
            self.max_depth = sorted(self._thinnest)[(len(self._thinnest) - 1) // 2]

    def add_retina(self, retina: RetinaPose) -> None:
        """Moves the place where the needle went in along with the retina."""
        if not (retina.tracking and math.isfinite(retina.pose.sum())):
            return
        if self._retina_pose is not None and self._entry_depth > -math.inf:
            self._entry[:2] = spatial.apply(retina.pose @ spatial.invert(self._retina_pose), self._entry)[:2]
        self._retina_pose = retina.pose

    def follow(self, shaft: Line) -> None:
        """Notes where the tip goes in, and where it has been since. Call it before each motion."""
        depth = self.depth(shaft.tip)
        if not (depth > 0 and self._entry_depth > -math.inf):
            self._entry, self._entry_depth, self._visited = shaft.tip.copy(), depth, ONLY_ENTRY
        elif np.linalg.norm(self._visited - (offset := self._offset(shaft)), axis=1).min() > SAME_PLACE:
            self._visited = np.vstack([self._visited[-MAX_PLACES:], offset])

    def depth(self, tip: Array) -> float:
        """Returns the depth under the ILM: the last scan's, plus the descent since, m. NaN without a scan."""
        return -height_above(tip, self._ilm, self._normal)

    def touches(self, tip: Array) -> bool:
        return self.depth(tip) > 0

    def sideways(self, shaft: Line) -> float:
        """Returns how far the shaft is from the furthest tissue that it has been at since it went in, m."""
        return float(np.linalg.norm(self._visited - self._offset(shaft), axis=1).max())

    def _offset(self, shaft: Line) -> Array:
        """Returns the shaft's offset from the tissue at which it went in."""
        shift = shaft.tip - self._entry
        if math.isfinite(descent := self.depth(shaft.tip) - self._entry_depth):
            # The retina rises and falls with each breath, so the height is taken from the depth, less the slope.
            shift[2] = (descent - shift[:2] @ self._normal[:2]) / min(self._normal[2], -0.5)
        return spatial.across(shift, shaft.axis)


@compiled("vvv")
def height_above(tip: Array, point: Array, normal: Array) -> float:
    """Returns the tip's height over the plane through `point`, m, or NaN beyond SCAN_REACH. `normal` points down."""
    offset = minus(point, tip)
    return dot(offset, normal) if math.hypot(offset[0], offset[1]) < SCAN_REACH else math.nan
