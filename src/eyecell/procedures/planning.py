"""Plans on the vessel map. All places are x and y in frame `retina`, m."""

import math

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates

from eyecell.geometry import planar, spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.settings import LaserSettings, TracingSettings
from eyecell.signals import RetinaMap, VesselLines

SUSPECT = 0.1
"""The probability from which a cell is treated as a thin vessel."""
FAINT = 0.05
"""The same for a needle, wherever that leaves it a place: the finest vessels barely show in the map."""
DOUBT = 50e-6
"""Kept beyond every margin, for the errors of the map and of the aim, m."""
MAX_SHIFT = 1e-3
"""How far a target may be moved, m."""
GIVE = 0.3
"""How far a burn may be moved, as a share of the spacing."""
JOIN_GAP, JOIN_TURN = 80e-6, math.cos(math.radians(40))
STEP = 25e-6
FADING = 0.25e-3
"""Left off each end of a vessel, where it fades and its course is unsure, m."""


class Clearance:
    """The distance to the nearest vessel's wall. Ground that was never seen counts as a vessel."""

    def __init__(self, retina: RetinaMap, vessels: VesselLines, suspect: float = SUSPECT) -> None:
        self._cells_from_retina, self._retina = np.linalg.inv(retina.retina_from_cells), retina
        free = (retina.probability < suspect).astype(np.uint8)
        free[[0, -1]] = free[:, [0, -1]] = 0
        for line in vessels.lines:
            centres = np.rint(16 * planar.apply(self._cells_from_retina, line[:, :2])).astype(int).tolist()
            for centre, width in zip(centres, line[:, 2].tolist(), strict=True):
                cv2.circle(free, centre, round(8 * width / retina.resolution), (0,), cv2.FILLED, shift=4)
        self._field = cv2.distanceTransform(free, cv2.DIST_L2, cv2.DIST_MASK_PRECISE) * retina.resolution - DOUBT

    def at(self, places: Array) -> Array:
        return map_coordinates(self._field, planar.apply(self._cells_from_retina, places).T[::-1], order=1, cval=-1.0)

    def nearest_clear(self, place: Array, margin: float, reach: float = MAX_SHIFT) -> Array | None:
        """Within `reach`: `place` itself if it is clear."""
        steps = np.arange(-reach, reach, self._retina.resolution / 2)
        options = place + np.vstack([np.zeros(2), np.dstack(np.meshgrid(steps, steps)).reshape(-1, 2)])
        shifts = np.where(self.at(options) >= margin, np.linalg.norm(options - place, axis=1), np.inf)
        return options[shifts.argmin()] if shifts.min() <= reach else None


def burn_pattern(centre: Array, settings: LaserSettings, clearance: Clearance, margin: float) -> tuple[Array, Array]:
    """A hexagonal grid, row by row there and back, and which places may be burnt. One may give way to a vessel."""
    count = math.ceil(1.2 * settings.radius / settings.spacing)
    steps = range(-count, count + 1)
    grid = [(column * (-1) ** row + row % 2 / 2, row * math.sqrt(0.75)) for row in steps for column in steps]
    offsets = settings.spacing * np.array(grid)
    places = centre + offsets[np.linalg.norm(offsets, axis=1) <= settings.radius + 1e-9]
    moved = [
        clearance.nearest_clear(place, margin + settings.diameter / 2, GIVE * settings.spacing) for place in places
    ]
    places = np.array([old if new is None else new for old, new in zip(places, moved, strict=True)])
    allowed = np.array([new is not None for new in moved])
    for x, y, radius in settings.no_go:
        allowed &= np.linalg.norm(places - [x, y], axis=1) >= radius + settings.diameter / 2 + DOUBT
    return places, allowed


def vessel_path(vessels: VesselLines, place: Array, settings: TracingSettings) -> Array | None:
    """Along the nearest vessel that is wide and long enough, on through its junctions, in even steps."""
    lines = [line[:, :2] for line in vessels.lines if len(line) > 3 and np.median(line[:, 2]) >= settings.min_width]
    spare = round(FADING / STEP)
    lines.sort(key=lambda line: np.linalg.norm(line - place, axis=1).min())
    for first, line in enumerate(lines):
        if np.linalg.norm(line - place, axis=1).min() > 2 * MAX_SHIFT:
            break
        others = lines[:first] + lines[first + 1 :]
        path = _evenly(_extend(_extend(line, others)[::-1], others))[spare:-spare]
        count = round(settings.length / STEP) + 1
        if len(path) >= count:
            start = np.clip(np.linalg.norm(path - place, axis=1).argmin() - count // 2, 0, len(path) - count)
            return path[start : start + count]
    return None


def _extend(path: Array, others: list[Array]) -> Array:
    """Takes the lines that it uses out of `others`."""
    while True:
        heading = spatial.unit(path[-1] - path[-min(8, len(path))] + 1e-12)
        options = [
            (heading @ spatial.unit(line[min(8, len(line) - 1)] - path[-1] + 1e-12), index, way)
            for index, whole in enumerate(others)
            for way, line in ((1, whole), (-1, whole[::-1]))
            if spatial.length(line[0] - path[-1]) < JOIN_GAP
        ]
        if not options or max(options)[0] < JOIN_TURN:
            return path
        _, index, way = max(options)
        path = np.vstack([path, others.pop(index)[::way][1:]])


def _evenly(path: Array) -> Array:
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))
    even = np.column_stack([np.interp(np.arange(0, along[-1], STEP), along, column) for column in path.T])
    return gaussian_filter1d(even, 1.5, axis=0, mode="nearest")
