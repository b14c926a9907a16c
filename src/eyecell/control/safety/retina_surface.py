"""Where the retina and the lens are: as they have been measured, and how near they could be where they have not."""

import math

import numpy as np

from eyecell.control.safety import lens
from eyecell.control.settings import GuardSettings
from eyecell.core.kernels import compiled
from eyecell.fusion.eye_shape import EyeShape
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import cross, dot, minus, norm, plus
from eyecell.signals import EyeModel

DOWN = np.array([0.0, 0.0, -1.0])
USUAL_RADIUS, LIMBUS_HEIGHT = 0.012, 0.0105
"""The radius of a usual eye's front half, and the height of its limbus over the centre, m."""
WALL_MARGIN, PIVOT_MARGIN = 1.5e-3, 3e-3
"""How far the tip stays inside the smallest eye, and by how much less than its length it may pass the pivot, m.

The second holds even if the centre is set wrongly.
"""
MAX_ERROR = 2e-3
"""A point that is this far from the wall may still be on it, m."""
MAX_CENTRE_SHIFT = 5e-3
"""A limbus that puts the centre further than this from its setting is not believed, m."""
SIGMAS = 3.0
UNREGISTERED, REGISTERED, ERROR_PER_METRE = 0.9e-3, 20e-6, 0.1
"""OCT's error against the robot, m: before it has seen the needle, where it has, and for each metre from there."""
STALE_MARGIN = 1e-3
"""Added while OCT shows no retina, because the eye may have moved since, m."""
MAP_REACH, MAP_SIZE = 6e-3, 25


class RetinaSurface:
    """The shape is kept in OCT's coordinates. The needle, which both OCT and the robot locate, links the two."""

    def __init__(self, settings: GuardSettings) -> None:
        self._settings, self._centre = settings, np.array(settings.eye_centre)
        self._shape, self._stamp = EyeShape(self._centre, settings.eye_radius), math.nan
        self._oct_offset, self._sighted_at = np.zeros(3), np.full(3, np.nan)
        self._lens_radii = lens.RADII + settings.lens_margin
        self.bend = np.zeros(3)
        """The offset from the unbent to the bent tip, m."""

    def add_limbus(self, limbus: Array) -> None:
        """Takes the eye's centre from that of the limbus."""
        centre = limbus + LIMBUS_HEIGHT * DOWN
        if spatial.length(centre - self._settings.eye_centre) < MAX_CENTRE_SHIFT:
            self._centre = self._shape.centre = centre

    def add_point(self, point: Array, stamp: float) -> None:
        if self._settings.eye_radius and spatial.length(point - self._centre) < 1:
            self._shape.add(point, stamp)
            self._stamp = stamp

    def add_sighting(self, seen: Array, tip: Array) -> None:
        """Takes the needle's tip as OCT saw it, and the unbent tip at that time."""
        if spatial.length(offset := seen - tip - self.bend) < MAX_ERROR:
            self._oct_offset, self._sighted_at = offset, tip

    def outward(self, tip: Array) -> Array:
        """Returns the unit vector into the retina under an unbent tip."""
        outward = tip + self.bend - self._centre
        return spatial.unit(outward) if self._settings.eye_radius and outward.any() else DOWN

    def height(self, shaft: Line) -> float:
        """Returns the bent tip's likeliest height over the ILM, m. It is infinite away from the far wall."""
        return self._height_and_sigma(shaft)[0]

    def measured_approach(self, shaft: Line, pivot: Array | None, now: float) -> float:
        """Returns how far the tip may surely still go, m: by the measured shape, or else in the smallest eye."""
        if not self._settings.eye_radius:
            return math.inf
        (height, sigma), length = self._height_and_sigma(shaft), self._settings.min_axial_length
        unmeasured = length - PIVOT_MARGIN - (0.0 if pivot is None else _depth_past(*shaft, pivot))
        if not math.isfinite(height):
            return unmeasured
        unmeasured = min(unmeasured, _inside_wall(shaft.tip, self.bend, self._centre, length) - WALL_MARGIN)
        if math.isnan(self._stamp):
            return unmeasured
        error = REGISTERED + ERROR_PER_METRE * math.dist(shaft.tip.tolist(), self._sighted_at.tolist())
        stale = now - self._stamp > self._settings.scan_timeout
        margin = SIGMAS * sigma + (error if error < UNREGISTERED else UNREGISTERED) + stale * STALE_MARGIN
        return max(unmeasured, height - margin)

    def lens_level(self, shaft: Line, pivot: Array | None) -> float:
        """Returns `lens.level` for the shaft past the pivot. It is infinite unless the pivot is on the eye's wall."""
        if pivot is None or not self._settings.eye_radius or _depth_past(*shaft, pivot) <= 0:
            return math.inf
        if abs(math.dist(pivot.tolist(), self._centre.tolist()) - USUAL_RADIUS) > MAX_ERROR:
            return math.inf
        return lens.level(pivot, shaft.tip, self._centre + lens.ABOVE_CENTRE, self._lens_radii)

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

    def model(self, now: float, pivot: Array | None) -> EyeModel:
        """Returns all of it, to be shown. It needs an `eye_radius`."""
        points, sigmas = self._shape.grid(MAP_REACH, MAP_SIZE)
        sizes = self._settings.eye_radius, self._shape.distance(DOWN)[0] + self._oct_offset[2]
        trocar, lens_centre = np.full(3, np.nan) if pivot is None else pivot, self._centre + lens.ABOVE_CENTRE
        return EyeModel(now, self._centre, *sizes, trocar, lens_centre, lens.RADII, points - self._oct_offset, sigmas)

    def _height_and_sigma(self, shaft: Line) -> tuple[float, float]:
        radius = self._settings.eye_radius
        if not (radius and _is_past_middle(*shaft, self.bend, self._centre, max(radius, USUAL_RADIUS))):
            return math.inf, 0.0
        offset = shaft.tip + self.bend + self._oct_offset - self._centre
        from_centre = spatial.length(offset) + 1e-12
        distance, sigma = self._shape.distance(offset / from_centre)
        return distance - from_centre, sigma


@compiled("vvv")
def _depth_past(tip: Array, axis: Array, pivot: Array) -> float:
    return dot(minus(tip, pivot), axis)


@compiled("vvvvf")
def _is_past_middle(tip: Array, axis: Array, bend: Array, centre: Array, radius: float) -> bool:
    """Returns whether the shaft crosses the sphere, and its tip is past the middle of that chord."""
    offset = minus(plus(tip, bend), centre)
    return dot(offset, axis) > 0 and norm(cross(offset, axis)) < radius


@compiled("vvvf")
def _inside_wall(tip: Array, bend: Array, centre: Array, axial_length: float) -> float:
    """Returns the tip's distance to the wall along the ray from the centre. The back half is an ellipsoid."""
    x, y, z = minus(plus(tip, bend), centre)
    depth = axial_length - USUAL_RADIUS if z < 0 else USUAL_RADIUS
    level = math.sqrt((x * x + y * y) / USUAL_RADIUS**2 + (z / depth) ** 2)
    return norm((x, y, z)) * (1 / level - 1) if level else USUAL_RADIUS
