"""Correlative scan matching at two resolutions (Olson 2009, as Braun et al. use it), to the nearest cell."""

import math

import cv2
import numpy as np

from eyecell.core.kernels import kernel
from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.vessels.detector import Vessels
from eyecell.vision.vessels.vessel_map import COARSE, VesselMap, double_angle_directions

MAX_POINTS = 300
COARSE_TURNS = np.radians([0, -1.5, 1.5, -3, 3])
FINE_TURNS = np.radians([0, -0.6, 0.6])
GLOBAL_TURNS = np.radians(np.arange(-21, 22, 3))
COARSE_REACH, FINE_REACH = 6, 3
CANDIDATES = 8
COARSE_FROM_CELLS = np.array([[1, 0, (1 - COARSE) / 2], [0, 1, (1 - COARSE) / 2], [0, 0, COARSE]]) / COARSE


def match_nearby(vessel_map: VesselMap, vessels: Vessels, guess: Array) -> Array:
    """Returns the best map_from_frame within 24 cells and 3 degrees of `guess`."""
    vessels = vessels.thinned(MAX_POINTS)
    cells_from_map = vessel_map.cells_from_frame(np.eye(3))
    pose = _search(vessel_map.coarse, COARSE_FROM_CELLS @ cells_from_map, vessels, guess, COARSE_TURNS, COARSE_REACH)
    return _search(vessel_map.direction, cells_from_map, vessels, pose, FINE_TURNS, FINE_REACH)


def match_anywhere(vessel_map: VesselMap, vessels: Vessels, last: Array) -> list[Array]:
    """Returns the best coarse poses in the whole map, within 21 degrees of `last`. It correlates by FFT."""
    coarse_from_map = COARSE_FROM_CELLS @ vessel_map.cells_from_frame(np.eye(3))
    centre, size = vessels.points.mean(axis=0), np.array(vessel_map.coarse.shape[1::-1])
    # The FFT wraps around. Padding keeps a frame that crosses one edge from matching vessels at the opposite edge.
    period = np.array([cv2.getOptimalDFTSize(side + max(vessels.visible.shape) // (2 * COARSE)) for side in size])
    right, bottom = period - size
    spectrum = cv2.dft(cv2.copyMakeBorder(vessel_map.coarse, 0, bottom, 0, right, cv2.BORDER_CONSTANT))
    found = []
    for rotation in GLOBAL_TURNS:
        pose = last @ planar.about(centre, planar.rigid(angle=rotation))
        centroid = planar.apply(coarse_from_map @ pose, centre)
        cells = np.rint(planar.apply(coarse_from_map @ pose, vessels.points) - centroid).astype(int) % period
        template = _accumulate(cells, double_angle_directions(vessels.normals, pose), *period[::-1])
        scores = cv2.idft(cv2.mulSpectrums(spectrum, cv2.dft(template), 0, conjB=True))[..., 0].copy()
        for _ in range(2):
            _, score, _, peak = cv2.minMaxLoc(scores)
            position = (peak + (period - size) // 2) % period - (period - size) // 2
            found.append((score, planar.rigid(COARSE * (position - centroid)) @ pose))
            cv2.circle(scores, peak, COARSE_REACH, (0,), cv2.FILLED)
    return [pose for _, pose in sorted(found, key=lambda entry: -entry[0])[:CANDIDATES]]


def _search(field: Array, field_from_map: Array, vessels: Vessels, guess: Array, angles: Array, radius: int) -> Array:
    """Returns the best pose near `guess`. It rotates about the points' centroid, to decouple rotation and shift."""
    points = planar.apply(field_from_map @ guess, vessels.points)
    centroid = points.mean(axis=0)
    scores = _correlate(
        field, points - centroid, double_angle_directions(vessels.normals, guess), centroid, angles, radius
    )
    rotation, row, column = np.unravel_index(scores.argmax(), scores.shape)
    step = planar.about(centroid, planar.rigid((column - radius, row - radius), float(angles[rotation])))
    return np.linalg.solve(field_from_map, step @ field_from_map @ guess) if scores.any() else guess


@kernel
def _accumulate(cells: Array, directions: Array, height: int, width: int) -> Array:
    template = np.zeros((height, width, 2), np.float32)
    for index in range(len(cells)):
        for part in range(2):
            template[cells[index, 1], cells[index, 0], part] += directions[index, part]
    return template


@kernel
def _correlate(field: Array, offsets: Array, directions: Array, centroid: Array, angles: Array, radius: int) -> Array:
    """Returns how well the points' directions agree with the field, for each angle and whole shift within `radius`."""
    side = 2 * radius + 1
    # The two channels of up to 16 cells are summed as 32 adjacent numbers, so that the loop vectorises.
    cells, stride = field.ravel(), 2 * field.shape[1]
    sums, weights = np.zeros((len(angles), side, 32), np.float32), np.empty(32, np.float32)
    for index in range(len(offsets)):
        for k in range(32):
            weights[k] = directions[index, k % 2]
        for rotation in range(len(angles)):
            cos, sin = 1 - angles[rotation] ** 2 / 2, angles[rotation]
            x = math.floor(centroid[0] + cos * offsets[index, 0] - sin * offsets[index, 1] + 0.5) - radius
            y = math.floor(centroid[1] + sin * offsets[index, 0] + cos * offsets[index, 1] + 0.5) - radius
            if 0 <= x <= field.shape[1] - side and 0 <= y < field.shape[0] - side:
                for row in range(side):
                    total, run = sums[rotation, row], cells[(y + row) * stride + 2 * x :]
                    for k in range(len(weights)):
                        total[k] += weights[k] * run[k]
    return sums[:, :, : 2 * side : 2] + sums[:, :, 1 : 2 * side : 2]
