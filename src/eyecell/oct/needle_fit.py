"""Fits the needle's two coaxial cylinders to points on its top surface, in frame `oct`."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.tool import Needle

TOLERANCE = 10e-6
"""How far from the model a point may lie and still belong to it, m."""
MIN_POINTS = 12
"""On each of the two cylinders."""
SLOPE_LAG = 5


@dataclass(frozen=True)
class NeedleFit:
    shoulder: Array
    """On the axis, where the body ends."""
    axis: Array
    visible_length: float
    """From the shoulder to the furthest part of the tip that is seen."""
    scatter: float


def fit_needle(points: Array, needle: Needle) -> NeedleFit | None:
    """None unless both cylinders are seen. The B-scans must run along the needle, to about 10 degrees."""
    radii = np.array([needle.tip_diameter, needle.body_diameter]) / 2
    slope = _slope(points)
    if slope is None:
        return None
    axis = spatial.unit(np.array([np.sign(slope), 0.0, abs(slope)]))
    sideways, upward = np.array([0.0, 1.0, 0.0]), np.sign(slope) * np.array([axis[2], 0.0, -axis[0]])
    basis, origin = np.array([sideways, upward, axis]), np.median(points, axis=0)
    local = (points - origin) @ basis.T

    def distances(model: Array) -> Array:
        """From each point to the axis through (model[0], model[1], 0), which leans by model[2:] a body radius."""
        return np.hypot(*(local[:, :2] - model[:2] - np.outer(local[:, 2], model[2:]) / radii[1]).T)

    def residuals(model: Array) -> Array:
        return _to_nearest(distances(model), radii) / TOLERANCE

    model = least_squares(
        residuals, np.append(_vote(local, radii), [0, 0]), loss="cauchy", f_scale=0.5, x_scale=TOLERANCE
    ).x
    on_tip, on_body = (np.abs(distances(model) - radius) < TOLERANCE for radius in radii)
    if min(on_tip.sum(), on_body.sum()) < MIN_POINTS or (on_tip | on_body).mean() < 0.5:
        return None
    anchor, axis = origin + model[:2] @ basis[:2], spatial.unit(np.append(model[2:] / radii[1], 1) @ basis)
    along = (points - anchor) @ axis
    shoulder, end = _far_end(along[on_body], points[on_body, 1]), _far_end(along[on_tip], points[on_tip, 1])
    scatter = TOLERANCE * float(np.std(residuals(model)[on_tip | on_body]))
    return NeedleFit(anchor + shoulder * axis, axis, end - shoulder, scatter) if end > shoulder else None


def _slope(points: Array) -> float | None:
    """dz/dx, from points a few A-scans apart in one B-scan."""
    steps = points[SLOPE_LAG:] - points[:-SLOPE_LAG]
    steps = steps[steps[:, 1] == 0]
    slope = float(np.median(steps[:, 2] / steps[:, 0])) if len(steps) >= MIN_POINTS else 0.0
    return slope if slope else None


def _vote(local: Array, radii: Array) -> Array:
    """Seen along the shaft, the points lie on two circles. The centre that most of them agree on."""
    section = local[:: max(len(local) // 120, 1), :2].astype(np.float32)
    steps = np.arange(-radii[1], radii[1], TOLERANCE, dtype=np.float32)
    centres = np.dstack(np.meshgrid(steps, steps - radii[1] / 2)).reshape(-1, 2)
    gaps = _to_nearest(np.linalg.norm(section - centres[:, None], axis=2), radii)
    return centres[np.minimum(np.abs(gaps), 1.5 * TOLERANCE).sum(axis=1).argmin()].astype(float)


def _to_nearest(distance: Array, radii: Array) -> Array:
    return distance - np.where(distance < radii.mean(), *radii)


def _far_end(along: Array, scan: Array) -> float:
    """Each B-scan with a fair share of the points shows the end; their median resists a stray point."""
    scans, counts = np.unique(scan, return_counts=True)
    return float(np.median([along[scan == y].max() for y in scans[counts >= counts.max() / 2]]))
