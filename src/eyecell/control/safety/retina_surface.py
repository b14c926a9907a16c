"""Where the retina is: as OCT has measured it, and how near it could be where nothing is measured."""

import math

import numpy as np

from eyecell.control.settings import GuardSettings
from eyecell.core.kernels import compiled
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import cross, dot, minus, norm, plus

DOWN = np.array([0.0, 0.0, -1.0])
USUAL_RADIUS = 0.012
UNMEASURED_RADIUS, UNMEASURED_DEPTH = 0.0105, 0.021
"""How far the tip may go from the eye's centre, and past the pivot, on the settings alone, m.

Both are 1.5 mm or more short of a usual eye's retina. The second holds even if the centre is set wrongly.
"""
MAX_ERROR = 2e-3
"""A tip that is this far beyond the sphere may still be in the eye, m."""
SLOPE = 0.3
"""By how much the retina may rise above the sphere, for each metre from the point that was measured."""


class RetinaSurface:
    """A sphere about `eye_centre`, through the last point of the ILM that OCT has measured."""

    def __init__(self, settings: GuardSettings) -> None:
        self._settings, self._centre, self._radius = settings, np.array(settings.eye_centre), settings.eye_radius
        self._point, self._stamp = np.zeros(3), math.nan
        self.bend = np.zeros(3)
        """The offset from the unbent to the bent tip, m."""

    def add_point(self, point: Array, stamp: float) -> None:
        if self._settings.eye_radius and math.isfinite(radius := spatial.length(point - self._centre)):
            self._point, self._stamp, self._radius = point, stamp, radius

    def outward(self, tip: Array) -> Array:
        """Returns the unit vector into the retina under an unbent tip."""
        outward = tip + self.bend - self._centre
        return spatial.unit(outward) if self._settings.eye_radius and outward.any() else DOWN

    def height(self, shaft: Line) -> float:
        """Returns the bent tip's height over the sphere, m. It is infinite away from the far wall."""
        return self._radius - self._from_centre(shaft)

    def measured_approach(self, shaft: Line, pivot: Array | None, now: float) -> float:
        """Returns how far the tip may still go without trusting `eye_radius`, m. A fresh point allows a cone."""
        if not self._settings.eye_radius:
            return math.inf
        from_centre = self._from_centre(shaft)
        depth = 0.0 if pivot is None else _depth_past(*shaft, pivot)
        unmeasured = min(UNMEASURED_RADIUS - from_centre, UNMEASURED_DEPTH - depth)
        if not (now - self._stamp <= self._settings.scan_timeout and math.isfinite(from_centre)):
            return unmeasured
        aside = math.dist((shaft.tip + self.bend)[:2].tolist(), self._point[:2].tolist())
        return max(unmeasured, self._radius - from_centre - SLOPE * aside)

    def is_in_far_half(self, shaft: Line) -> bool:
        """Returns whether the tip is inside the eye and past its middle."""
        return -MAX_ERROR < self.height(shaft) < math.inf

    def entry_point(self, shaft: Line) -> Array | None:
        """Returns where the shaft enters the sphere of the settings, or None unless the tip is in that sphere."""
        offset, radius = shaft.tip - self._centre, self._settings.eye_radius
        along = offset @ shaft.axis
        squared_half_chord = along**2 - offset @ offset + radius**2
        if squared_half_chord <= 0 or spatial.length(offset) > radius + (MAX_ERROR if along > 0 else 0):
            return None
        return shaft.tip - (along + math.sqrt(squared_half_chord)) * shaft.axis

    def _from_centre(self, shaft: Line) -> float:
        if not self._settings.eye_radius:
            return -math.inf
        return _distance_in_far_half(*shaft, self.bend, self._centre, max(self._radius, USUAL_RADIUS))


@compiled("vvv")
def _depth_past(tip: Array, axis: Array, pivot: Array) -> float:
    return dot(minus(tip, pivot), axis)


@compiled("vvvvf")
def _distance_in_far_half(tip: Array, axis: Array, bend: Array, centre: Array, radius: float) -> float:
    """Returns the tip's distance from the centre, or −∞ unless the shaft crosses the sphere and is past its middle."""
    offset = minus(plus(tip, bend), centre)
    return norm(offset) if dot(offset, axis) > 0 and norm(cross(offset, axis)) < radius else -math.inf
