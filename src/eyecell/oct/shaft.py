"""Follows a plain, straight needle to its tip, in a vertical cut along it, also where the tip is in the retina.

A place in the cut is (s, z): s runs along the needle's heading and z along the beam, both in metres.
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

ON_LINE = 20e-6
"""How far from the line an echo may lie and still belong to it, m."""
MIN_LENGTH, MIN_POINTS, MIN_DENSITY = 200e-6, 8, 0.6
"""Of a straight piece: its length in m, its echoes, and the share of its A-scans that give one."""
MIN_SLOPE = math.tan(math.radians(8))
"""What is flatter is a membrane, or a line of the scanner's."""
ENTRY = 500e-6
"""The needle's echoes begin this near to the top or to the side that it comes from, m."""
FLANK, MAX_GAP, STEP = 50e-6, 60e-6, 5e-6
"""Along the line: how far beside it the background is read, the longest break in the echo, and the step, m."""
FADED = 0.3
"""The echo has ended when it stands out less than this share of what is usual."""
MAX_HIDDEN = 500e-6
"""How far ahead of the echo's end the end of the shadow is sought, m."""
UNDER, MAX_LIGHT_UNDER = (60e-6, 220e-6), 0.12
"""In this range under a needle, in m, there is at most this share of its brightness."""
BAND, SHADOW = 50e-6, 0.6
"""An A-scan is in shadow if its brightest band of this depth, in m, has less than this share of a lit one's."""


class Shaft(NamedTuple):
    """In frame `oct`, m."""

    tip: Array
    """On the needle's top surface."""
    axis: Array
    hidden: float
    """From the end of the echo to the end of the shadow, along the shaft. Negative if the shadow ends first."""
    shadowed: bool
    """The end of the shadow was seen. Without it, the tip is only where the echo ends."""


class _Cut:
    """The A-scans along one line across the volume, over the noise floor."""

    def __init__(self, volume: OctVolume, floors: Array, through: Array, heading: Array) -> None:
        self.dz, dy, self.ds = volume.spacing.tolist()
        pitch, counts = np.array([self.ds, dy]), np.array(volume.voxels.shape[:0:-1])
        reach = math.ceil(spatial.length(counts * pitch) / self.ds)
        places = through + np.arange(-reach, reach)[:, None] * self.ds * heading
        cells = np.rint(places / pitch).astype(int)
        inside = ((cells >= 0) & (cells < counts)).all(axis=1)
        self.origin, self.heading = places[inside][0], heading
        self.image = volume.voxels[:, cells[inside, 1], cells[inside, 0]].astype(np.float32) - floors[:, None]
        self._half_width = 0.51 * float(np.abs(heading[::-1]) @ pitch)

    def project(self, points: Array) -> Array:
        """Returns the places of those points that lie in the cut, in order of s."""
        offsets = points[:, :2] - self.origin
        inside = np.abs(offsets @ [-self.heading[1], self.heading[0]]) < self._half_width
        places = np.column_stack([offsets[inside] @ self.heading, points[inside, 2]])
        return places[np.argsort(places[:, 0])]

    def read(self, places: Array) -> Array:
        """Returns the brightness at places of shape (rows, columns, 2), and 0 outside the volume."""
        cells = (places / [self.ds, self.dz]).astype(np.float32)
        return cv2.remap(self.image, cells[..., 0], cells[..., 1], cv2.INTER_LINEAR)


def follow_shaft(volume: OctVolume, surfaces: Surfaces, heading: Array) -> Shaft | None:
    """Returns the needle that descends along `heading`, a unit vector in x and y, or None if there is none.

    Metal casts a shadow as far as it reaches, so the shadow's end gives a tip whose echo has faded.
    """
    points = surfaces.needle
    if len(points) < MIN_POINTS:
        return None
    along = points[:, :2] @ heading
    last = points[along >= np.quantile(along, 0.7), :2]
    through = last[np.argmin(np.abs(last - last.mean(axis=0)).sum(axis=1))]
    cut = _Cut(volume, surfaces.floors, through, heading)
    echoes = cut.project(points)
    if (piece := _last_straight_piece(echoes, cut.ds)) is None:
        return None
    start, last_echo = piece
    if echoes[echoes[:, 0] <= start[0] + ON_LINE].min() > ENTRY:
        return None
    direction = spatial.unit(last_echo - start)
    echo, under = _brightness_on_and_under(cut, start, last_echo)
    if under > MAX_LIGHT_UNDER * echo or (end := _end_of_echo(cut, start, last_echo, direction)) is None:
        return None
    shadow_end = _end_of_shadow(cut, end, direction, cut.project(surfaces.rpe), FADED * echo)
    hidden = 0.0 if shadow_end is None else (shadow_end - end[0]) / direction[0]
    s, z = end + max(hidden, 0.0) * direction
    axis = np.append(direction[0] * heading, direction[1])
    return Shaft(np.append(cut.origin + s * heading, z), axis, hidden, shadow_end is not None)


def _last_straight_piece(echoes: Array, ds: float) -> tuple[Array, Array] | None:
    """Returns the two ends of the longest straight piece, or of one that follows it, as a thin tip follows a body."""
    piece = None
    while (found := _straight_piece(echoes, ds)) is not None:
        piece, echoes = found, echoes[(echoes > found[1]).all(axis=1)]
    return piece


def _straight_piece(echoes: Array, ds: float) -> tuple[Array, Array] | None:
    """Returns the two ends of the descending line that most echoes lie on. A mirror image is too blurred for one."""
    if len(echoes) < MIN_POINTS:
        return None
    s, z = echoes.T
    first = np.unique(np.linspace(0, len(s) - MIN_POINTS, 24).astype(int))
    second = np.minimum(first + max(len(s) // 6, MIN_POINTS - 1), len(s) - 1)
    slopes = (z[second] - z[first]) / np.maximum(s[second] - s[first], ds)
    misses = (z - z[first, None] - slopes[:, None] * (s - s[first, None])) / np.hypot(1, slopes[:, None])
    votes = (np.abs(misses) < ON_LINE) & (slopes[:, None] > MIN_SLOPE)
    on_line = votes[votes.sum(axis=1).argmax()]
    if on_line.sum() < MIN_POINTS:
        return None
    intercept, slope = fit_line(s[on_line], z[on_line])
    s = s[np.abs(z - intercept - slope * s) < ON_LINE * math.hypot(1, slope)]
    s = max(np.split(s, 1 + np.flatnonzero(np.diff(s) > MAX_GAP + 2 * ds)), key=len)
    if len(s) < max(MIN_POINTS, MIN_DENSITY * np.ptp(s) / ds if len(s) else 0) or slope < MIN_SLOPE:
        return None
    start, end = (np.array([place, intercept + slope * place]) for place in (s[0], s[-1]))
    return (start, end) if spatial.length(end - start) >= MIN_LENGTH else None


def _brightness_on_and_under(cut: _Cut, start: Array, end: Array) -> tuple[float, float]:
    """Returns the usual brightness of a line, and of the range under it. A sloping RPE has the choroid there."""
    line = np.linspace(start, end, 32)
    under = line + np.linspace([0, UNDER[0]], [0, UNDER[1]], 16)[:, None]
    return float(np.median(cut.read(line[None]))), float(np.median(cut.read(under).mean(axis=0)))


def _end_of_echo(cut: _Cut, start: Array, end: Array, direction: Array) -> Array | None:
    """Returns where the line stops being brighter than both its sides. None if it never is, or never stops."""
    known = round(spatial.length(end - start) / STEP)
    line = start + STEP * np.arange(known + round(MAX_HIDDEN / STEP))[:, None] * direction
    offsets = np.array([-1.3, -1, -0.7, -0.15, 0, 0.15, 0.7, 1, 1.3]) * FLANK
    strips = cut.read(line + offsets[:, None, None] * [-direction[1], direction[0]]).reshape(3, 3, -1).mean(axis=1)
    over, on, under = cv2.blur(strips, (5, 1))
    ridge = on - np.maximum(over, under)
    usual = np.median(ridge[:known])
    if usual <= 0.4 * np.median(on[:known]):
        return None
    seen = np.append(np.flatnonzero(ridge > FADED * usual), len(line))
    breaks = seen[:-1][(np.diff(seen) > MAX_GAP / STEP) & (seen[1:] > known)]
    return line[breaks[0]] if len(breaks) else None


def _end_of_shadow(cut: _Cut, end: Array, direction: Array, rpe: Array, least: float) -> float | None:
    """Returns the s nearest to `end` at which the tissue under the needle's line comes out of shadow, or None.

    Where no RPE is known, tissue is what is brighter than `least`.
    """
    ahead = rpe[(rpe[:, 0] > end[0]) & (rpe[:, 0] < end[0] + MAX_HIDDEN)]
    if len(ahead) >= 3:
        (lit, deepest), least = np.median(ahead[:5], axis=0), 0.0
    else:
        lit, deepest = end + np.array([MAX_HIDDEN / 2, UNDER[1]])
    s = np.arange(lit, end[0] - MAX_HIDDEN, -cut.ds)
    z = np.arange(end[1] + ON_LINE, max(deepest, end[1]) + BAND, cut.dz)
    line = np.minimum(end[1] + (s - end[0]) * direction[1] / direction[0] + 2 * ON_LINE, deepest)
    under = cut.read(np.stack(np.meshgrid(s, z), axis=-1)) * (z[:, None] >= line)
    brightness = cv2.blur(under, (3, round(BAND / cut.dz))).max(axis=0)
    level = np.median(brightness[:3])
    dark = brightness < SHADOW * level
    edges = s[1:][dark[1:] & ~dark[:-1]] + cut.ds / 2
    return float(edges[np.abs(edges - end[0]).argmin()]) if level > least and len(edges) else None
