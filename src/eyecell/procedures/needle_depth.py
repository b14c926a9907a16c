"""The needle's depth in the retina between scans, and the retina's thickness."""

import math
import statistics
from collections import deque

from eyecell.procedures.retina_motion import RetinaMotion
from eyecell.signals import NeedleState

DEPTH_GAIN, DEPTH_NOISE = 0.45, 12e-6
"""Filter gain on a scan's depth residual, and the residual above which the scan is taken unfiltered, m."""


class NeedleDepth:
    """A `height` is z of the tip by the robot, m."""

    def __init__(self) -> None:
        self.motion = RetinaMotion()
        self._thicknesses: deque[float] = deque(maxlen=8)
        self._min_thicknesses: deque[float] = deque(maxlen=8)
        self._stamp = self._height = self._depth = math.nan

    def add(self, needle: NeedleState, height: float) -> None:
        """Filters the depth. It measures from the middle of the retina, where the errors of both layers average."""
        thickness = needle.depth + needle.clearance
        self._thicknesses.append(thickness)
        self._min_thicknesses.append(needle.min_thickness)
        self.motion.add(needle.stamp, needle.ilm_point - [0, 0, thickness / 2])
        depth = needle.depth + (self.thickness - thickness) / 2
        residual = depth - self.at(needle.stamp, height)
        self._depth = depth - ((1 - DEPTH_GAIN) * residual if abs(residual) < DEPTH_NOISE else 0)
        self._stamp, self._height = needle.stamp, height

    def at(self, stamp: float, height: float) -> float:
        """Returns the last scan's depth, plus the tip's descent and the retina's rise since, m. NaN without a scan."""
        if math.isnan(self._stamp):
            return math.nan
        return self._depth + self._height - height + self.motion.rise(self._stamp, stamp)

    @property
    def thickness(self) -> float:
        return statistics.median(self._thicknesses or [0.0])

    @property
    def min_thickness(self) -> float:
        return statistics.median([value for value in self._min_thicknesses if value > 0] or [math.nan])
