"""Correlative scan matching at two resolutions (Olson 2009, as Braun et al. use it), to the nearest cell."""

import math

import cv2
import numpy as np
from numba import njit

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.detector import Vessels
from eyecell.vision.vessel_map import COARSE, VesselMap, doubled

MAX_POINTS = 500
COARSE_TURNS = np.radians([0, -1, 1, -2, 2, -3, 3])
FINE_TURNS = np.radians([0, -0.5, 0.5])
GLOBAL_TURNS = np.radians(np.arange(-20, 21, 2.5))
COARSE_REACH, FINE_REACH = 6, 3
CANDIDATES = 3
COARSE_FROM_CELLS = np.array([[1, 0, (1 - COARSE) / 2], [0, 1, (1 - COARSE) / 2], [0, 0, COARSE]]) / COARSE


def match_nearby(vessel_map: VesselMap, vessels: Vessels, guess: Array) -> Array:
    """The best map_from_frame within 24 cells and 3 degrees of `guess`."""
    vessels = vessels.thinned(MAX_POINTS)
    cells_from_map = vessel_map.cells_from_frame(np.eye(3))
    pose = _search(vessel_map.coarse, COARSE_FROM_CELLS @ cells_from_map, vessels, guess, COARSE_TURNS, COARSE_REACH)
    return _search(vessel_map.direction, cells_from_map, vessels, pose, FINE_TURNS, FINE_REACH)


def match_anywhere(vessel_map: VesselMap, vessels: Vessels, last: Array) -> list[Array]:
    """The likeliest rough poses over the whole map, within 20 degrees of `last`."""
    coarse_from_map = COARSE_FROM_CELLS @ vessel_map.cells_from_frame(np.eye(3))
    margin = max(vessels.visible.shape) // COARSE
    field = cv2.copyMakeBorder(vessel_map.coarse, *[margin] * 4, cv2.BORDER_CONSTANT)
    found = []
    for turn in GLOBAL_TURNS:
        pose = _turned(last, turn, vessels)
        cells = np.rint(planar.apply(coarse_from_map @ pose, vessels.points)).astype(int)
        corner = cells.min(axis=0)
        template = np.zeros((*(cells.max(axis=0) - corner + 1)[::-1], 2), np.float32)
        np.add.at(template, tuple((cells - corner).T[::-1]), doubled(vessels.normals, pose))
        _, score, _, place = cv2.minMaxLoc(cv2.matchTemplate(field, template, cv2.TM_CCORR))
        found.append((score, planar.rigid(COARSE * (place - corner - margin)) @ pose))
    return [pose for _, pose in sorted(found, key=lambda entry: -entry[0])[:CANDIDATES]]


def _search(field: Array, field_from_map: Array, vessels: Vessels, guess: Array, turns: Array, reach: int) -> Array:
    best_score, best = -math.inf, guess
    for turn in turns:
        pose = _turned(guess, turn, vessels)
        scores = _correlate(
            field, planar.apply(field_from_map @ pose, vessels.points), doubled(vessels.normals, pose), reach
        )
        row, column = divmod(int(scores.argmax()), len(scores))
        if scores[row, column] > best_score:
            shift = np.array([column - reach, row - reach]) / field_from_map[0, 0]
            best_score, best = scores[row, column], planar.rigid(shift) @ pose
    return best


def _turned(pose: Array, turn: float, vessels: Vessels) -> Array:
    """`pose` with the frame turned about its own centre."""
    centre = planar.image_centre(*vessels.visible.shape[::-1])
    return pose @ planar.about(centre, planar.rigid(angle=turn))


@njit(cache=True, fastmath=True)
def _correlate(field: Array, points: Array, directions: Array, reach: int) -> Array:
    """The agreement of the points' directions with the field's, for every whole shift within `reach`."""
    side = 2 * reach + 1
    rows = field.reshape(len(field), -1)
    # The two channels are summed apart, so that the inner loop runs over adjacent numbers and vectorises.
    sums, weights = np.zeros((side, 2 * side), np.float32), np.empty(2 * side, np.float32)
    for index in range(len(points)):
        x, y = round(points[index, 0]) - reach, round(points[index, 1]) - reach
        if 0 <= x <= field.shape[1] - side and 0 <= y <= field.shape[0] - side:
            for k in range(2 * side):
                weights[k] = directions[index, k % 2]
            for row in range(side):
                total, cells = sums[row], rows[y + row, 2 * x :]
                for k in range(2 * side):
                    total[k] += weights[k] * cells[k]
    return sums[:, ::2] + sums[:, 1::2]
