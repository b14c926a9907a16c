"""Plans targets and paths on the vessel map. All positions are x and y in frame `retina`, m."""

import math
from collections.abc import Callable

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates

from eyecell.geometry import planar, spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.settings import LaserSettings, TracingSettings
from eyecell.signals import RetinaMap, VesselLines

VESSEL_THRESHOLD = 0.1
"""Vessel probability from which a cell of the map is treated as a thin vessel."""
FAINT_VESSEL_THRESHOLD = 0.05
"""A stricter threshold that the injection tries first, because the finest vessels barely show in the map."""
SURE_THRESHOLD, WIDE_VESSEL = 0.5, 30e-6
"""A vessel is fine if it stays under both this probability and this width, m."""
EXTRA_MARGIN = 50e-6
"""Distance added to every margin, for the errors of the map and of the aim, m."""
MAX_SHIFT = 1e-3
"""Largest distance by which a target may be moved away from a vessel, m."""
MOST_STEPS = 100
"""Places are tried at no more than this many steps to each side, because the search runs in the control loop."""
MAX_BURN_SHIFT = 0.3
"""Largest distance by which a burn may be moved away from a vessel, as a fraction of the spacing."""
JOIN_GAP, JOIN_TURN = 80e-6, math.cos(math.radians(40))
STEP = 25e-6
FADING = 0.25e-3
"""Length cut from each end of a vessel, where it fades and its course is uncertain, m."""
BEND, MIN_CHORD = 0.5e-3, 0.4e-3
"""Points that are `BEND` apart along a path must be `MIN_CHORD` apart in a straight line, m."""


class Clearance:
    """A distance field to the nearest vessel wall. Areas that were never seen count as vessels.

    `keep_out` gives each place's distance to other ground that must be avoided, m. `scale` is how much larger
    than they are the map shows things. Margins are true distances on the retina. Those to fine vessels are
    reduced by `fine_allowance`, m.
    """

    def __init__(
        self,
        retina: RetinaMap,
        vessels: VesselLines,
        suspect: float = VESSEL_THRESHOLD,
        keep_out: Callable[[Array], Array] | None = None,
        scale: float = 1.0,
        fine_allowance: float = 0.0,
    ) -> None:
        self._keep_out, self.scale = keep_out, scale
        self._cells_from_retina, self._retina = np.linalg.inv(retina.retina_from_cells), retina
        self._field = self._distances(suspect, vessels.lines)
        if fine_allowance:
            wide = [line for line in vessels.lines if line[:, 2].max() >= WIDE_VESSEL * scale]
            self._field = np.minimum(self._field + fine_allowance, self._distances(SURE_THRESHOLD, wide))

    def _distances(self, threshold: float, lines: list[Array]) -> Array:
        retina = self._retina
        free = (retina.probability < threshold).astype(np.uint8)
        free[[0, -1]] = free[:, [0, -1]] = 0
        for line in lines:
            centres = np.rint(16 * planar.apply(self._cells_from_retina, line[:, :2])).astype(int).tolist()
            for centre, width in zip(centres, line[:, 2].tolist(), strict=True):
                cv2.circle(free, centre, round(8 * width / retina.resolution), (0,), cv2.FILLED, shift=4)
        cells = cv2.distanceTransform(free, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
        return cells * (retina.resolution / self.scale) - EXTRA_MARGIN

    def at(self, places: Array) -> Array:
        return map_coordinates(self._field, planar.apply(self._cells_from_retina, places).T[::-1], order=1, cval=-1.0)

    def nearest_clear(
        self, place: Array, margin: float, reach: float = MAX_SHIFT, suits: Callable[[Array], Array] | None = None
    ) -> Array | None:
        """Returns the point nearest to `place` that is `margin` from all that is avoided, or None beyond `reach`.

        `suits` gives a mask of the points that may be chosen at all.
        """
        steps = np.arange(-reach, reach, max(self._retina.resolution / 2, reach / MOST_STEPS))
        candidates = place + np.vstack([np.zeros(2), np.dstack(np.meshgrid(steps, steps)).reshape(-1, 2)])
        clear = self.at(candidates) >= margin
        if self._keep_out:
            clear &= self._keep_out(candidates) >= margin
        if suits:
            clear &= suits(candidates)
        shifts = np.where(clear, np.linalg.norm(candidates - place, axis=1), np.inf)
        return candidates[shifts.argmin()] if shifts.min() <= reach else None


def burn_pattern(centre: Array, settings: LaserSettings, clearance: Clearance, margin: float) -> tuple[Array, Array]:
    """Returns a hexagonal grid in serpentine order, shifted off vessels, and a mask of the points to burn."""
    count = math.ceil(1.2 * settings.radius / settings.spacing)
    steps = range(-count, count + 1)
    grid = [(column * (-1) ** row + row % 2 / 2, row * math.sqrt(0.75)) for row in steps for column in steps]
    offsets = settings.spacing * np.array(grid)
    places = centre + clearance.scale * offsets[np.linalg.norm(offsets, axis=1) <= settings.radius + 1e-9]
    burn_margin = margin + settings.diameter / 2
    moved = [clearance.nearest_clear(place, burn_margin, MAX_BURN_SHIFT * settings.spacing) for place in places]
    places = np.array([old if new is None else new for old, new in zip(places, moved, strict=True)])
    allowed = np.array([new is not None for new in moved])
    for x, y, radius in settings.no_go:
        allowed &= np.linalg.norm(places - [x, y], axis=1) >= radius + settings.diameter / 2 + EXTRA_MARGIN
    return places, allowed


def vessel_path(vessels: VesselLines, place: Array, settings: TracingSettings) -> Array | None:
    """Returns evenly spaced points along the nearest wide, long and straight enough vessel, across junctions."""
    lines = [line[:, :2] for line in vessels.lines if len(line) > 3 and np.median(line[:, 2]) >= settings.min_width]
    trim = round(FADING / STEP)
    lines.sort(key=lambda line: np.linalg.norm(line - place, axis=1).min())
    for first, line in enumerate(lines):
        if np.linalg.norm(line - place, axis=1).min() > 2 * MAX_SHIFT:
            break
        others = lines[:first] + lines[first + 1 :]
        path = _resample(_extend(_extend(line, others)[::-1], others))[trim:-trim]
        count = round(settings.length / STEP) + 1
        if starts := [k for k in range(len(path) - count + 1) if not _doubles_back(path[k : k + count])]:
            centred = np.linalg.norm(path - place, axis=1).argmin() - count // 2
            start = starts[np.abs(np.array(starts) - centred).argmin()]
            return path[start : start + count]
    return None


def _doubles_back(path: Array) -> bool:
    """Returns whether `path` has a hairpin. A fixture pulls to its nearest point, so the tip would jump across one."""
    span = round(BEND / STEP)
    return bool((np.linalg.norm(path[span:] - path[:-span], axis=1) < MIN_CHORD).any())


def _extend(path: Array, others: list[Array]) -> Array:
    """Returns `path` with the lines that continue it appended. It removes those lines from `others`."""
    while True:
        heading = spatial.unit(path[-1] - path[-min(8, len(path))] + 1e-12)
        candidates = [
            (heading @ spatial.unit(line[min(8, len(line) - 1)] - path[-1] + 1e-12), index, direction)
            for index, whole in enumerate(others)
            for direction, line in ((1, whole), (-1, whole[::-1]))
            if spatial.length(line[0] - path[-1]) < JOIN_GAP
        ]
        if not candidates or max(candidates)[0] < JOIN_TURN:
            return path
        _, index, direction = max(candidates)
        path = np.vstack([path, others.pop(index)[::direction][1:]])


def _resample(path: Array) -> Array:
    arc_length = np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))
    even = np.column_stack([np.interp(np.arange(0, arc_length[-1], STEP), arc_length, column) for column in path.T])
    return gaussian_filter1d(even, 1.5, axis=0, mode="nearest")
