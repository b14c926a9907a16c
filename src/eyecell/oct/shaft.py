"""Follows a straight needle without a shoulder to its tip, in a vertical slice along it, also inside the retina.

A position in the slice is (s, z): s runs along the needle's heading and z along the beam, both in metres.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.oct.robust import fit_line
from eyecell.oct.surfaces import Surfaces
from eyecell.signals import OctVolume

INLIER_DISTANCE = 20e-6
"""The inlier threshold: the largest distance of an echo from the line, m."""
MIN_LENGTH, MIN_POINTS, MIN_DENSITY = 200e-6, 8, 0.6
"""A straight segment's least length in m, least number of echoes, and least fraction of A-scans with an echo."""
MIN_SLOPE = math.tan(math.radians(8))
"""The least slope of a needle. A flatter line is a membrane or a scanner artefact."""
MAX_ENTRY_DISTANCE = 500e-6
"""The needle's echoes must begin within this distance of the top or of the side that it comes from, m."""
SIDE_OFFSET, MAX_GAP, STEP = 50e-6, 60e-6, 5e-6
"""The distance from the line to its background samples, the longest gap in the echo, and the sample step, m."""
MIN_CONTRAST = 0.3
"""The echo has ended where its contrast is below this fraction of its median."""
MAX_HIDDEN = 500e-6
"""The search distance for the end of the shadow, beyond the end of the echo, m."""
UNDER, MAX_LIGHT_UNDER = (60e-6, 220e-6), 0.12
"""The range of depths under a needle, m, which may have at most this fraction of the needle's brightness."""
BAND, SHADOW = 50e-6, 0.6
"""An A-scan is in shadow if its brightest band of this depth, m, has less than this fraction of a lit A-scan's."""


class Shaft(NamedTuple):
    """A straight needle in frame `oct`, m."""

    tip: Array
    """The tip, on the needle's top surface."""
    axis: Array
    hidden: float
    """The distance along the shaft from the echo's end to the shadow's end. Negative if the shadow ends first."""
    shadowed: bool
    """True if the end of the shadow was found. Otherwise `tip` is only the end of the echo."""


class _Slice:
    """The A-scans along one line across the volume, minus the noise floor."""

    def __init__(self, volume: OctVolume, floors: Array, through: Array, heading: Array) -> None:
        self.dz, dy, self.ds = volume.spacing.tolist()
        pitch, counts = np.array([self.ds, dy]), np.array(volume.voxels.shape[:0:-1])
        reach = math.ceil(spatial.length(counts * pitch) / self.ds)
        positions = through + np.arange(-reach, reach)[:, None] * self.ds * heading
        cells = np.rint(positions / pitch).astype(int)
        inside = ((cells >= 0) & (cells < counts)).all(axis=1)
        self.origin, self.heading = positions[inside][0], heading
        self.image = volume.voxels[:, cells[inside, 1], cells[inside, 0]].astype(np.float32) - floors[:, None]
        self._half_width = 0.51 * float(np.abs(heading[::-1]) @ pitch)

    def project(self, points: Array) -> Array:
        """Returns (s, z) of the points that lie in the slice, sorted by s."""
        offsets = points[:, :2] - self.origin
        inside = np.abs(offsets @ [-self.heading[1], self.heading[0]]) < self._half_width
        positions = np.column_stack([offsets[inside] @ self.heading, points[inside, 2]])
        return positions[np.argsort(positions[:, 0])]

    def read(self, positions: Array) -> Array:
        """Returns the brightness at positions of shape (rows, columns, 2), and 0 outside the volume."""
        cells = (positions / [self.ds, self.dz]).astype(np.float32)
        return cv2.remap(self.image, cells[..., 0], cells[..., 1], cv2.INTER_LINEAR)


def follow_shaft(volume: OctVolume, surfaces: Surfaces, heading: Array) -> Shaft | None:
    """Returns the needle that descends along `heading`, a unit vector in x and y, or None if there is none.

    Metal casts a shadow along its whole length, so the shadow's end locates a tip whose echo has faded.
    """
    points = surfaces.needle
    if len(points) < MIN_POINTS:
        return None
    along = points[:, :2] @ heading
    last = points[along >= np.quantile(along, 0.7), :2]
    through = last[np.argmin(np.abs(last - last.mean(axis=0)).sum(axis=1))]
    section = _Slice(volume, surfaces.floors, through, heading)
    echoes = section.project(points)
    if (segment := _last_segment(echoes, section.ds)) is None:
        return None
    start, last_echo = segment
    if echoes[echoes[:, 0] <= start[0] + INLIER_DISTANCE].min() > MAX_ENTRY_DISTANCE:
        return None
    direction = spatial.unit(last_echo - start)
    echo, under = _brightness_on_and_under(section, start, last_echo)
    if under > MAX_LIGHT_UNDER * echo or (end := _end_of_echo(section, start, last_echo, direction)) is None:
        return None
    shadow_end = _end_of_shadow(section, end, direction, section.project(surfaces.rpe), MIN_CONTRAST * echo)
    hidden = 0.0 if shadow_end is None else (shadow_end - end[0]) / direction[0]
    s, z = end + max(hidden, 0.0) * direction
    axis = np.append(direction[0] * heading, direction[1])
    return Shaft(np.append(section.origin + s * heading, z), axis, hidden, shadow_end is not None)


def _last_segment(echoes: Array, ds: float) -> tuple[Array, Array] | None:
    """Returns the ends of the longest straight segment, or of a later one, as when a thin tip follows a body."""
    segment = None
    while (found := _fit_segment(echoes, ds)) is not None:
        segment, echoes = found, echoes[(echoes > found[1]).all(axis=1)]
    return segment


def _fit_segment(echoes: Array, ds: float) -> tuple[Array, Array] | None:
    """Returns the ends of the descending line with the most inliers, or None. A mirror image is too blurred to fit."""
    if len(echoes) < MIN_POINTS:
        return None
    s, z = echoes.T
    first = np.unique(np.linspace(0, len(s) - MIN_POINTS, 24).astype(int))
    second = np.minimum(first + max(len(s) // 6, MIN_POINTS - 1), len(s) - 1)
    slopes = (z[second] - z[first]) / np.maximum(s[second] - s[first], ds)
    residuals = (z - z[first, None] - slopes[:, None] * (s - s[first, None])) / np.hypot(1, slopes[:, None])
    votes = (np.abs(residuals) < INLIER_DISTANCE) & (slopes[:, None] > MIN_SLOPE)
    on_line = votes[votes.sum(axis=1).argmax()]
    if on_line.sum() < MIN_POINTS:
        return None
    intercept, slope = fit_line(s[on_line], z[on_line])
    s = s[np.abs(z - intercept - slope * s) < INLIER_DISTANCE * math.hypot(1, slope)]
    s = max(np.split(s, 1 + np.flatnonzero(np.diff(s) > MAX_GAP + 2 * ds)), key=len)
    if len(s) < max(MIN_POINTS, MIN_DENSITY * np.ptp(s) / ds if len(s) else 0) or slope < MIN_SLOPE:
        return None
    start, end = (np.array([place, intercept + slope * place]) for place in (s[0], s[-1]))
    return (start, end) if spatial.length(end - start) >= MIN_LENGTH else None


def _brightness_on_and_under(section: _Slice, start: Array, end: Array) -> tuple[float, float]:
    """Returns the median brightness on a line and under it. A needle is dark underneath; a sloping RPE is not."""
    line = np.linspace(start, end, 32)
    under = line + np.linspace([0, UNDER[0]], [0, UNDER[1]], 16)[:, None]
    return float(np.median(section.read(line[None]))), float(np.median(section.read(under).mean(axis=0)))


def _end_of_echo(section: _Slice, start: Array, end: Array, direction: Array) -> Array | None:
    """Returns where the line stops being brighter than both its sides. None if it never is, or never stops."""
    known = round(spatial.length(end - start) / STEP)
    line = start + STEP * np.arange(known + round(MAX_HIDDEN / STEP))[:, None] * direction
    offsets = np.array([-1.3, -1, -0.7, -0.15, 0, 0.15, 0.7, 1, 1.3]) * SIDE_OFFSET
    strips = section.read(line + offsets[:, None, None] * [-direction[1], direction[0]]).reshape(3, 3, -1).mean(axis=1)
    over, on, under = cv2.blur(strips, (5, 1))
    ridge = on - np.maximum(over, under)
    typical = np.median(ridge[:known])
    if typical <= 0.4 * np.median(on[:known]):
        return None
    seen = np.append(np.flatnonzero(ridge > MIN_CONTRAST * typical), len(line))
    breaks = seen[:-1][(np.diff(seen) > MAX_GAP / STEP) & (seen[1:] > known)]
    return line[breaks[0]] if len(breaks) else None


def _end_of_shadow(section: _Slice, end: Array, direction: Array, rpe: Array, threshold: float) -> float | None:
    """Returns the s nearest to `end` at which the shadow under the needle's line ends, or None.

    Where no RPE is known, anything brighter than `threshold` counts as tissue.
    """
    ahead = rpe[(rpe[:, 0] > end[0]) & (rpe[:, 0] < end[0] + MAX_HIDDEN)]
    if len(ahead) >= 3:
        (lit, deepest), threshold = np.median(ahead[:5], axis=0), 0.0
    else:
        lit, deepest = end + np.array([MAX_HIDDEN / 2, UNDER[1]])
    s = np.arange(lit, end[0] - MAX_HIDDEN, -section.ds)
    z = np.arange(end[1] + INLIER_DISTANCE, max(deepest, end[1]) + BAND, section.dz)
    line = np.minimum(end[1] + (s - end[0]) * direction[1] / direction[0] + 2 * INLIER_DISTANCE, deepest)
    under = section.read(np.stack(np.meshgrid(s, z), axis=-1)) * (z[:, None] >= line)
    brightness = cv2.blur(under, (3, round(BAND / section.dz))).max(axis=0)
    level = np.median(brightness[:3])
    dark = brightness < SHADOW * level
    edges = s[1:][dark[1:] & ~dark[:-1]] + section.ds / 2
    return float(edges[np.abs(edges - end[0]).argmin()]) if level > threshold and len(edges) else None
