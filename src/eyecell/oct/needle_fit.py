"""Fits the needle's two coaxial cylinders to points on its top surface, in frame `oct`."""

import math
from dataclasses import dataclass, field

import numpy as np

from eyecell.core.kernels import kernel
from eyecell.files.tool import Needle
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.oct.fan import bend, straighten
from eyecell.oct.robust import solve_weighted

TOLERANCE = 10e-6
"""The inlier threshold: the largest distance of a point from the model, m."""
MIN_POINTS = 12
"""The least number of inliers on each of the two cylinders."""
MAX_POINTS, MAX_VOTERS = 700, 100
MIN_SHARE = 0.75
SLOPE_LAG = 5
MISSED_TIP = 80e-6
"""The length of thin tip that can show beyond the shadow of the shoulder, and still be too short to fit, m."""


@dataclass(frozen=True)
class NeedleFit:
    shoulder: Array
    """The point of the axis where the body ends."""
    axis: Array
    visible_length: float
    """The distance from the shoulder to the furthest visible part of the tip, m."""
    scatter: float
    diameters: tuple[float, float] = (math.nan, math.nan)
    """The diameters of the tip and of the body, m."""
    origin: Array = field(default_factory=lambda: np.zeros(3))
    fan: float = 0.0
    """The fit is to points that were straightened by this fan, about `origin`."""
    body_only: bool = False
    """True if the thin tip was not seen. `visible_length` is then the most that could have been missed."""

    def point(self, length: float) -> Array:
        """Returns where the point of the axis at `length` beyond the shoulder appears in the volume."""
        return bend(self.shoulder + length * self.axis, self.origin, self.fan)


def fit_needle(points: Array, needle: Needle, axis: Array | None = None) -> NeedleFit | None:
    """Fits both cylinders, or returns None. Without a rough `axis`, the B-scans must run along the needle."""
    axis = _axis_from_slope(points) if axis is None else axis
    return fit_cylinders(points, (needle.tip_diameter, needle.body_diameter), axis)


def fit_cylinders(
    points: Array, diameters: tuple[float, float], axis: Array | None, fan: float = 0.0, body_only: bool = False
) -> NeedleFit | None:
    """Fits both cylinders, starting from `diameters` and `axis`, to the points without their `fan`.

    Returns None unless both are visible or, with `body_only`, at least the body is.
    """
    if axis is None or len(points) < 2 * MIN_POINTS or not 0 < diameters[0] < 0.8 * diameters[1]:
        return None
    origin = points[np.argpartition(points[:, 2], -3)[-3]]
    points = straighten(points, origin, fan)
    anchor, axis, radii, residuals = _fit(points, np.array(diameters) / 2, axis)
    on_tip, on_body = np.abs(residuals) < TOLERANCE
    hidden = on_tip.sum() < MIN_POINTS
    if (hidden and not body_only) or on_body.sum() < MIN_POINTS * (5 if hidden else 1):
        return None
    if (on_tip | on_body).mean() < MIN_SHARE or radii[0] > 0.8 * radii[1]:
        return None
    along = (points - anchor) @ axis
    shoulder = _far_end(along[on_body], points[on_body, 1])
    if hidden:
        length = (radii[1] - radii[0]) * abs(axis[2]) / max(math.hypot(*axis[:2]), 0.2) + MISSED_TIP
    elif np.mean(along[on_tip] > shoulder) < 0.8:
        return None
    else:
        length = _far_end(along[on_tip], points[on_tip, 1]) - shoulder
    scatter = float(np.std(np.append(residuals[0, on_tip], residuals[1, on_body])))
    return NeedleFit(anchor + shoulder * axis, axis, length, scatter, (2 * radii[0], 2 * radii[1]), origin, fan, hidden)


def fit_tip_alone(points: Array, diameter: float, axis: Array) -> NeedleFit | None:
    """Fits only the thin tip, when the body is hidden. The result's `shoulder` is where the visible part begins."""
    anchor, axis, _, residuals = _fit(points, np.array([diameter / 2, diameter]), axis, voting=0)
    on_tip = np.abs(residuals[0]) < TOLERANCE
    if on_tip.sum() < 2 * MIN_POINTS or on_tip.mean() < 0.85:
        return None
    along = (points[on_tip] - anchor) @ axis
    start, end = along.min(), _far_end(along, points[on_tip, 1])
    return NeedleFit(anchor + start * axis, axis, end - start, float(np.std(residuals[0, on_tip])))


def _fit(points: Array, radii: Array, axis: Array, voting: int = 1) -> tuple[Array, Array, Array, Array]:
    """Returns a point of the axis, its direction, the radii, and each point's distance from each cylinder."""
    sideways = spatial.unit(np.array([-axis[1], axis[0], 0.0]))
    basis, origin = np.array([sideways, spatial.cross(axis, sideways), axis]), np.median(points, axis=0)
    local = (points - origin) @ basis.T
    start = _search_centre(local[:: len(local) // MAX_VOTERS + 1].copy(), radii[[0, voting]])
    model = _refine(local[:: len(local) // MAX_POINTS + 1].copy(), start, radii)
    lateral, vertical = (local[:, :2] - model[:2] - np.outer(local[:, 2], model[2:4])).T
    # OCT sees only a needle's top, but a few B-scans can also be fitted from below.
    residuals = np.where(vertical < 0.3 * model[4:, None], np.hypot(lateral, vertical) - model[4:, None], np.inf)
    return origin + model[:2] @ basis[:2], spatial.unit(np.append(model[2:4], 1) @ basis), model[4:], residuals


def _axis_from_slope(points: Array) -> Array | None:
    """Returns the axis from the slope dz/dx between points a few A-scans apart in one B-scan, or None."""
    steps = points[SLOPE_LAG:] - points[:-SLOPE_LAG]
    steps = steps[steps[:, 1] == 0]
    slope = float(np.median(steps[:, 2] / steps[:, 0])) if len(steps) >= MIN_POINTS else 0.0
    return spatial.unit(np.array([np.sign(slope), 0.0, abs(slope)])) if slope else None


@kernel
def _search_centre(local: Array, radii: Array) -> Array:
    """Returns the best centre by grid search. Seen along the shaft, the points lie on the top halves of two circles."""
    step, best_cost, best = radii[1] / 10, math.inf, np.zeros(2)
    for column in range(-10, 11):
        for row in range(-3, 17):
            cost = 0.0
            for index in range(len(local)):
                distance = math.sqrt((local[index, 0] - column * step) ** 2 + (local[index, 1] - row * step) ** 2)
                cost += min(abs(distance - radii[0]), abs(distance - radii[1]), 2 * step)
            if cost < best_cost:
                best_cost, best[0], best[1] = cost, column * step, row * step
    return best


@kernel
def _refine(local: Array, centre: Array, radii: Array) -> Array:
    """Runs Gauss-Newton on the axis's position and tilt and the two radii, with Cauchy weights at a shrinking scale."""
    model, ridge, prior = np.zeros(6), np.full(6, 1e-9), np.zeros(6)
    model[0], model[1], model[4], model[5] = centre[0], centre[1], radii[0], radii[1]
    terms, residuals, weights = np.zeros((len(local), 6)), np.empty(len(local)), np.empty(len(local))
    for iteration in range(14):
        scale = max(3 * TOLERANCE * 0.75**iteration, TOLERANCE / 2)
        for index in range(len(local)):
            along = local[index, 2]
            u, v = local[index, 0] - model[0] - along * model[2], local[index, 1] - model[1] - along * model[3]
            distance = math.sqrt(u * u + v * v) + 1e-12
            body = distance > (model[4] + model[5]) / 2
            residuals[index] = distance - (model[5] if body else model[4])
            weights[index] = 1 / (1 + (residuals[index] / scale) ** 2) ** (1 + iteration // 7)
            terms[index, 0], terms[index, 1] = u / distance, v / distance
            terms[index, 2], terms[index, 3] = 1e3 * along * u / distance, 1e3 * along * v / distance
            terms[index, 4], terms[index, 5] = 1 - body, body
        for k in range(2):  # A few B-scans show only the top of each cylinder, so its radius needs a prior.
            ridge[4 + k], prior[4 + k], ridge[2 * k] = 1e3 if iteration < 4 else 0.5, radii[k] - model[4 + k], 1e-3
        change = solve_weighted(terms, residuals, weights, ridge, prior)
        for k in range(6):
            model[k] += change[k] * (1e3 if 2 <= k < 4 else 1)
    return model


def _far_end(along: Array, scan: Array) -> float:
    """Returns a cylinder's end: half a sample beyond the last point, averaged over the B-scans with many points."""
    scans, counts = np.unique(scan, return_counts=True)
    rows = [np.sort(along[scan == y]) for y in scans[counts >= counts.max() / 2]]
    ends = np.array([row[-1] + (row[-1] - row[max(len(row) - 4, 0)]) / 6 for row in rows])
    return float(np.mean(ends[ends >= np.sort(ends)[-min(2, len(ends))] - 2.5 * TOLERANCE]))
