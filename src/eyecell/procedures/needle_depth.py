"""The needle's depth in the retina between scans, and the retina's thickness."""

import math
import statistics
from collections import deque

from eyecell.procedures.retina_motion import RetinaMotion
from eyecell.signals import NeedleState

FREE_GAIN, INSIDE_GAIN = 0.2, 0.08
"""The filter gains on OCT's tip against the robot's: above the retina, and in it, where the tip is hard to see."""
TIP_NOISE = 25e-6
"""A scan that differs by more than this is taken unfiltered, if it puts the tip deeper, m."""
MAX_GAP = 0.5
"""So is a scan that comes this long after the last, s."""


class NeedleDepth:
    """A `height` is z of the tip by the robot, as OCT would show it but for an offset, m."""

    def __init__(self) -> None:
        self.motion = RetinaMotion()
        self._thicknesses: deque[float] = deque(maxlen=8)
        self._min_thicknesses: deque[float] = deque(maxlen=8)
        self._residuals: deque[float] = deque(maxlen=30)
        self._stamp, self._tip_offset = math.nan, 0.0

    def add(self, needle: NeedleState, height: float) -> None:
        """Takes a scan. It follows the middle of the retina, where the errors of both layers average."""
        thickness = needle.depth + needle.clearance
        self._thicknesses.append(thickness)
        self._min_thicknesses.append(needle.min_thickness)
        self.motion.add(needle.stamp, needle.ilm_point - [0, 0, thickness / 2])
        residual = needle.ilm_point[2] - needle.depth - height - self._tip_offset
        if is_recent := needle.stamp - self._stamp < MAX_GAP:
            self._residuals.append(float(residual))
        gain = INSIDE_GAIN if needle.depth > 0 else FREE_GAIN
        self._tip_offset += residual * (gain if is_recent and residual > -TIP_NOISE else 1.0)
        self._stamp = needle.stamp

    def at(self, stamp: float, height: float) -> float:
        """Returns the depth under the ILM of a tip at `height` at that time, m. NaN without a scan."""
        return self.motion.height(stamp) + self.thickness / 2 - height - self._tip_offset

    @property
    def scatter(self) -> float:
        """The standard deviation of the tip's height in the last scans, against the robot's, m."""
        return statistics.pstdev(self._residuals or [0.0])

    @property
    def thickness(self) -> float:
        return statistics.median(self._thicknesses or [0.0])

    @property
    def min_thickness(self) -> float:
        return statistics.median([value for value in self._min_thicknesses if value > 0] or [math.nan])
