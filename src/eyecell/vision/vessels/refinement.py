"""Sub-pixel alignment after the search, which alone would drift: robust point-to-line least squares."""

import math
from dataclasses import dataclass

import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.vessels.detector import Vessels
from eyecell.vision.vessels.gaps import INLIER, RADIUS, find_gaps, normal_equations
from eyecell.vision.vessels.vessel_map import VesselMap

SPARSE, MAX_POINTS = 1400, 700
"""A frame with fewer points than the first needs them all. A richer one is thinned to the second."""
REACHES = {"rigid": (3, 2, 2), "affine": (4, 3, 2, 2)}
"""How far along its normal a point looks for the map's crest in each pass, px."""
SETTLED = 0.25
"""A step this small, in a pass at short reach, is the last, px."""
FAR_REACHES = {"rigid": (4, 3), "affine": (8, 8, 8, 6, 6, 5, 4)}
"""Of the passes that come first after a jump."""
MIN_VARIANCE = 0.015
"""Of a point across its vessel, px². It keeps a fit to few patches, which leaves no residual, from looking exact."""
NORMAL_VARIANCE = 0.02
"""Of a normal's angle, rad². It makes a straight vessel seem to fix the pose along itself."""
TERMS = ("1", "x", "y", "xx", "xy", "yy")
_MOTIONS = {
    "right": {"x 1": 1},
    "down": {"y 1": 1},
    "turn": {"x y": -1, "y x": 1},
    "wider": {"x x": 1},
    "taller": {"y y": 1},
    "shear": {"x y": 1, "y x": 1},
    **{f"bend {axis} {term}": {f"{axis} {term}": 1} for axis in "xy" for term in TERMS[3:]},
}
_BASIS = np.array(
    [[motion.get(f"{axis} {term}", 0) for axis in "xy" for term in TERMS] for motion in _MOTIONS.values()], float
)
GENERATORS = {"rigid": _BASIS[:3], "affine": _BASIS}
"""Each parameter's effect on the quadratic's twelve coefficients. The first three are always x, y and angle."""
STIFFNESS = np.array([1e-6] * 3 + [0.025] * 9)
"""A prior on each parameter, in points' worth of weight. It holds those that the vessels leave free."""


@dataclass(frozen=True)
class Alignment:
    map_from_frame: Array
    covariance: Array
    """Of the frame centre's x and y in the map and of the angle, given the map."""
    inliers: int
    """How many of the frame's points lie on mapped vessels."""
    match: float
    """The inliers' share of the points that fall on known ground."""
    misfit: float = 0.0
    """How far whole patches of the frame lie from the map, RMS px. It is the retina's curve, or a lens's."""
    by_texture: bool = False
    """The texture placed the frame. There are then no inliers, and `match` is its correlation with the map's."""


def refine(vessel_map: VesselMap, vessels: Vessels, pose: Array, model: str, far: bool = False) -> Alignment:
    """An affine fit is made as a quadratic one (Can et al. 2002), which finds each vessel of a wide, curved field."""
    height, width = vessels.visible.shape
    centre, generators = ((width - 1) / 2, (height - 1) / 2), GENERATORS[model]
    stride = 1 if len(vessels.points) < SPARSE else -(-len(vessels.points) // MAX_POINTS)
    strengths = np.ones(len(vessels.points)) if vessels.strengths is None else vessels.strengths
    start = vessel_map.cells_from_frame(pose)
    parameters, stiffness = np.zeros(len(generators)), STIFFNESS[: len(generators)]
    for reach in (FAR_REACHES[model] if far else ()) + REACHES[model]:
        gaps = find_gaps(
            vessel_map.direction, vessel_map.visits, start, parameters @ generators, centre,
            vessels.points, vessels.normals, strengths, stride, reach,
        )  # fmt: skip
        information, gradient, scatter, misfit = normal_equations(gaps, generators, stiffness)
        inverse = np.linalg.inv(information)
        step = inverse @ (gradient - stiffness * parameters)
        parameters += step
        if reach <= 3 and step @ step < SETTLED**2:
            break
    on_vessel = gaps[:, INLIER] > 0
    if model == "rigid":
        x, y, turn = parameters.tolist()
        change = planar.rigid((x, y), turn / RADIUS)
    else:
        change, bend = _nearest_affine((parameters @ generators).reshape(2, 6), gaps[on_vessel, :2])
        misfit = math.hypot(misfit, bend)
    (a, b), (c, d) = pose[:2, :2].tolist()
    spread = np.array([[a, b, 0], [c, d, 0], [0, 0, 1 / RADIUS]]) @ inverse[:3] * _doubt(information)
    covariance, inliers = spread @ (scatter + MIN_VARIANCE * information) @ spread.T, int(np.count_nonzero(on_vessel))
    return Alignment(
        pose @ planar.about(centre, change), covariance, stride * inliers, inliers / max(len(gaps), 1), misfit
    )


def _doubt(information: Array) -> float:
    """By how much to widen the errors, for the part of the weakest direction's information that is only noise."""
    (xx, xy), (_, yy) = information[:2, :2].tolist()
    weakest = (xx + yy) / 2 - math.hypot((xx - yy) / 2, xy)
    return 1 / max(1 - NORMAL_VARIANCE * (xx + yy) / max(weakest, 1e-12), 0.01)


def _nearest_affine(warp: Array, arms: Array) -> tuple[Array, float]:
    """The map about the frame's centre that fits `warp` best at `arms`; and the RMS that it leaves, px."""
    x, y = arms.T
    linear, bends = np.column_stack([np.ones(len(arms)), x, y]), np.column_stack([x * x, x * y, y * y]) @ warp[:, 3:].T
    fit = np.linalg.solve(linear.T @ linear + 1e-3 * np.eye(3), linear.T @ bends)
    matrix = np.eye(3)
    matrix[:2] += (warp[:, :3] + fit.T)[:, [1, 2, 0]] / [RADIUS, RADIUS, 1]
    return matrix, math.sqrt(np.sum((bends - linear @ fit) ** 2) / max(len(arms), 1))
