"""Refines a match to sub-pixel accuracy by robust point-to-line least squares. The search alone would drift."""

import math
from dataclasses import dataclass

import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.vessels.detector import Vessels
from eyecell.vision.vessels.gaps import INLIER, RADIUS, find_residuals, normal_equations
from eyecell.vision.vessels.vessel_map import VesselMap

SPARSE, MAX_POINTS = 1400, 700
"""A frame with fewer than SPARSE points uses all of them. Any other frame is subsampled to MAX_POINTS."""
REACHES = {"rigid": (3, 2, 2), "affine": (4, 3, 2, 2)}
"""The search distance along each point's normal in each iteration, px."""
CONVERGED_STEP = 0.25
"""The iteration stops at a step smaller than this, once the search distance is short, px."""
FAR_REACHES = {"rigid": (4, 3), "affine": (8, 8, 8, 6, 6, 5, 4)}
"""The search distances of the extra iterations that come first after a jump, px."""
MIN_VARIANCE = 0.015
"""The least variance of a point across its vessel, px². A fit to few patches has no residual, but is not exact."""
NORMAL_VARIANCE = 0.02
"""The variance of a normal's angle, rad². This noise makes a straight vessel seem to fix the pose along itself."""
TERMS = ("1", "x", "y", "xx", "xy", "yy")
_MOTIONS = {
    "right": {"x 1": 1},
    "down": {"y 1": 1},
    "rotate": {"x y": -1, "y x": 1},
    "wider": {"x x": 1},
    "taller": {"y y": 1},
    "shear": {"x y": 1, "y x": 1},
    **{f"bend {axis} {term}": {f"{axis} {term}": 1} for axis in "xy" for term in TERMS[3:]},
}
_COEFFICIENTS = [f"{axis} {term}" for axis in "xy" for term in TERMS]
_BASIS = np.array([[motion.get(name, 0) for name in _COEFFICIENTS] for motion in _MOTIONS.values()], float)
GENERATORS = {"rigid": _BASIS[:3], "affine": _BASIS}
"""Each parameter's effect on the quadratic's twelve coefficients. The first three are always x, y and angle."""
STIFFNESS = np.array([1e-6] * 3 + [0.025] * 9)
"""The weight of the prior on each parameter, in points. It fixes the parameters that the vessels do not constrain."""


@dataclass(frozen=True)
class Alignment:
    map_from_frame: Array
    covariance: Array
    """The covariance of the frame centre's x and y in the map and of the angle, if the map is exact."""
    inliers: int
    """How many of the frame's points lie on mapped vessels."""
    match: float
    """The inlier ratio, among the points that fall in the mapped area."""
    misfit: float = 0.0
    """The RMS residual of whole patches, px. It comes from the retina's curvature or from lens distortion."""
    by_texture: bool = False
    """True if texture localised the frame. Then `inliers` is 0 and `match` is the correlation with the map."""


def refine(vessel_map: VesselMap, vessels: Vessels, pose: Array, model: str, far: bool = False) -> Alignment:
    """Returns the refined alignment. `affine` fits a quadratic first (Can et al. 2002), to match a curved field."""
    height, width = vessels.visible.shape
    centre, generators = ((width - 1) / 2, (height - 1) / 2), GENERATORS[model]
    stride = 1 if len(vessels.points) < SPARSE else -(-len(vessels.points) // MAX_POINTS)
    strengths = np.ones(len(vessels.points)) if vessels.strengths is None else vessels.strengths
    start = vessel_map.cells_from_frame(pose)
    parameters, stiffness = np.zeros(len(generators)), STIFFNESS[: len(generators)]
    for distance in (FAR_REACHES[model] if far else ()) + REACHES[model]:
        residuals = find_residuals(
            vessel_map.direction, vessel_map.visits, start, parameters @ generators, centre,
            vessels.points, vessels.normals, strengths, stride, distance,
        )  # fmt: skip
        information, gradient, scatter, misfit = normal_equations(residuals, generators, stiffness)
        inverse = np.linalg.inv(information)
        step = inverse @ (gradient - stiffness * parameters)
        parameters += step
        if distance <= 3 and step @ step < CONVERGED_STEP**2:
            break
    on_vessel = residuals[:, INLIER] > 0
    if model == "rigid":
        x, y, rotation = parameters.tolist()
        change = planar.rigid((x, y), rotation / RADIUS)
    else:
        change, curvature_error = _nearest_affine((parameters @ generators).reshape(2, 6), residuals[on_vessel, :2])
        misfit = math.hypot(misfit, curvature_error)
    (a, b), (c, d) = pose[:2, :2].tolist()
    to_map = np.array([[a, b, 0], [c, d, 0], [0, 0, 1 / RADIUS]]) @ inverse[:3] * _error_inflation(information)
    covariance, inliers = to_map @ (scatter + MIN_VARIANCE * information) @ to_map.T, int(np.count_nonzero(on_vessel))
    map_from_frame = pose @ planar.about(centre, change)
    return Alignment(map_from_frame, covariance, stride * inliers, inliers / max(len(residuals), 1), misfit)


def _error_inflation(information: Array) -> float:
    """Returns the factor that widens the errors, because part of the weakest direction's information is only noise."""
    (xx, xy), (_, yy) = information[:2, :2].tolist()
    weakest = (xx + yy) / 2 - math.hypot((xx - yy) / 2, xy)
    return 1 / max(1 - NORMAL_VARIANCE * (xx + yy) / max(weakest, 1e-12), 0.01)


def _nearest_affine(warp: Array, offsets: Array) -> tuple[Array, float]:
    """Returns the affine transform about the frame's centre that best fits `warp` at `offsets`, and its RMS, px."""
    x, y = offsets.T
    linear = np.column_stack([np.ones(len(offsets)), x, y])
    quadratic = np.column_stack([x * x, x * y, y * y]) @ warp[:, 3:].T
    fit = np.linalg.solve(linear.T @ linear + 1e-3 * np.eye(3), linear.T @ quadratic)
    matrix = np.eye(3)
    matrix[:2] += (warp[:, :3] + fit.T)[:, [1, 2, 0]] / [RADIUS, RADIUS, 1]
    return matrix, math.sqrt(np.sum((quadratic - linear @ fit) ** 2) / max(len(offsets), 1))
