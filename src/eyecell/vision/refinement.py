"""Sub-pixel alignment after the search, which alone would drift: robust point-to-line least squares."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.detector import Vessels
from eyecell.vision.vessel_map import VesselMap, doubled

MAX_POINTS = 1000
REACHES = {"rigid": (3, 2, 2), "affine": (5, 4, 3, 2, 2)}
"""How far along its normal a point looks for the map's crest in each pass, px."""
MIN_CREST = 0.1
ON_VESSEL = 1.5
CORRELATED_POINTS = 8
"""Neighbouring points along a vessel share their errors; about this many make one measurement."""
GENERATORS = {
    "rigid": np.array([[0, 0, 1, 0, 0, 0], [0, 0, 0, 0, 0, 1], [0, -1, 0, 1, 0, 0]], float),
    "affine": np.array(
        [
            [0, 0, 1, 0, 0, 0],
            [0, 0, 0, 0, 0, 1],
            [0, -1, 0, 1, 0, 0],
            [1, 0, 0, 0, 0, 0],
            [0, 0, 0, 0, 1, 0],
            [0, 1, 0, 1, 0, 0],
        ],
        float,
    ),
}
"""Each parameter's effect on a11 a12 tx a21 a22 ty. The first three are always x, y and angle."""


@dataclass(frozen=True)
class Alignment:
    map_from_frame: Array
    covariance: Array
    """Of the frame centre's x and y in the map and of the angle."""
    inliers: int
    match: float
    """The inliers' share of the points that fall on known ground."""


def refine(vessel_map: VesselMap, vessels: Vessels, pose: Array, model: str) -> Alignment:
    vessels, generators = vessels.thinned(MAX_POINTS), GENERATORS[model]
    frame_centre = planar.image_centre(*vessels.visible.shape[::-1])
    for reach in REACHES[model]:
        points, centre = planar.apply(pose, vessels.points), planar.apply(pose, frame_centre)
        normals = vessels.normals @ planar.rigid(angle=planar.angle_of(pose))[:2, :2].T
        cells = points - vessel_map.origin
        gaps, crests, known = _find_crests(
            vessel_map.direction, vessel_map.visits, cells, normals, doubled(vessels.normals, pose), reach
        )
        levers = np.column_stack([points - centre, np.ones(len(points))])
        jacobian = (normals[:, :, None] * levers[:, None, :]).reshape(-1, 6) @ generators.T
        weights = crests / (1 + (3 * gaps / reach) ** 2) ** 2
        information = (jacobian.T * weights) @ jacobian + 1e-6 * np.eye(len(generators))
        step = np.linalg.solve(information, jacobian.T @ (weights * gaps))
        pose = planar.about(centre, _exponential(step, generators)) @ pose
    inliers = int(np.count_nonzero((crests > 2 * MIN_CREST) & (np.abs(gaps) < ON_VESSEL)))
    variance = CORRELATED_POINTS * np.mean(weights * gaps**2)
    return Alignment(pose, variance * np.linalg.inv(information)[:3, :3], inliers, inliers / max(known, 1))


def _exponential(step: Array, generators: Array) -> Array:
    """Exact in the angle, so that a rigid pose stays rigid."""
    stretch = np.eye(3)
    stretch[:2] += (step[3:] @ generators[3:]).reshape(2, 3)
    return planar.rigid(step[:2], step[2]) @ stretch


@njit(cache=True, fastmath=True)
def _find_crests(
    field: Array, visits: Array, points: Array, normals: Array, directions: Array, reach: int
) -> tuple[Array, Array, int]:
    """For each point, the distance along its normal to the map's crest and that crest's height, or zeros."""
    gaps, crests, known = np.zeros(len(points)), np.zeros(len(points)), 0
    profile, margin = np.empty(2 * reach + 3), reach + 2
    for index in range(len(points)):
        (px, py), (nx, ny), (cos, sin) = points[index], normals[index], directions[index]
        inside = margin < px < visits.shape[1] - margin - 1 and margin < py < visits.shape[0] - margin - 1
        if not inside or not visits[round(py), round(px)]:
            continue
        known += 1
        for k in range(len(profile)):
            profile[k] = _agreement(field, px + (k - reach - 1) * nx, py + (k - reach - 1) * ny, cos, sin)
        k = 1 + int(np.argmax(profile[1:-1]))
        before, peak, after = profile[k - 1], profile[k], profile[k + 1]
        if peak > MIN_CREST and peak > max(before, after):
            before, after = math.log(max(before, 0.05 * peak)), math.log(max(after, 0.05 * peak))
            gaps[index] = k - reach - 1 + (before - after) / (2 * (before + after - 2 * math.log(peak)))
            crests[index] = peak
    return gaps, crests, known


@njit(cache=True, fastmath=True, inline="always")
def _agreement(field: Array, x: float, y: float, cos: float, sin: float) -> float:
    column, row = int(x), int(y)
    total = 0.0
    for down in range(2):
        for right in range(2):
            weight = (1 - abs(x - column - right)) * (1 - abs(y - row - down))
            total += weight * (cos * field[row + down, column + right, 0] + sin * field[row + down, column + right, 1])
    return total
