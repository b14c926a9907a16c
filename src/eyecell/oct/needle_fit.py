"""Fits the needle's two coaxial cylinders to points on its top surface, in frame `oct`."""

import math
from dataclasses import dataclass

import numpy as np

from eyecell.core.kernels import kernel
from eyecell.files.tool import Needle
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.oct.robust import solve_weighted

TOLERANCE = 10e-6
"""How far from the model a point may lie and still belong to it, m."""
MIN_POINTS = 12
"""On each of the two cylinders."""
MAX_POINTS, MAX_VOTERS = 700, 100
MIN_SHARE = 0.75
SLOPE_LAG = 5


@dataclass(frozen=True)
class NeedleFit:
    shoulder: Array
    """On the axis, where the body ends."""
    axis: Array
    visible_length: float
    """From the shoulder to the furthest part of the tip that is seen."""
    scatter: float
    diameters: tuple[float, float] = (math.nan, math.nan)
    """Of the tip and the body."""


def fit_needle(points: Array, needle: Needle, axis: Array | None = None) -> NeedleFit | None:
    """None unless both cylinders are seen. Without a rough `axis`, the B-scans must run along the needle."""
    return fit_cylinders(
        points, (needle.tip_diameter, needle.body_diameter), _along_scans(points) if axis is None else axis
    )


def fit_cylinders(points: Array, diameters: tuple[float, float], axis: Array | None) -> NeedleFit | None:
    """`diameters` and `axis` are where the fit starts."""
    if axis is None or len(points) < 2 * MIN_POINTS or not 0 < diameters[0] < 0.8 * diameters[1]:
        return None
    anchor, axis, radii, gaps = _fit(points, np.array(diameters) / 2, axis)
    on_tip, on_body = np.abs(gaps) < TOLERANCE
    if min(on_tip.sum(), on_body.sum()) < MIN_POINTS or (on_tip | on_body).mean() < MIN_SHARE:
        return None
    along = (points - anchor) @ axis
    shoulder, end = _far_end(along[on_body], points[on_body, 1]), _far_end(along[on_tip], points[on_tip, 1])
    if np.mean(along[on_tip] > shoulder) < 0.8 or radii[0] > 0.8 * radii[1]:
        return None
    scatter = float(np.std(np.append(gaps[0, on_tip], gaps[1, on_body])))
    return NeedleFit(anchor + shoulder * axis, axis, end - shoulder, scatter, (2 * radii[0], 2 * radii[1]))


def fit_tip_alone(points: Array, diameter: float, axis: Array) -> NeedleFit | None:
    """For a view of the thin tip without the body. The fit's `shoulder` is then where the view begins."""
    anchor, axis, _, gaps = _fit(points, np.array([diameter / 2, diameter]), axis, voting=0)
    on_tip = np.abs(gaps[0]) < TOLERANCE
    if on_tip.sum() < 2 * MIN_POINTS or on_tip.mean() < 0.85:
        return None
    along = (points[on_tip] - anchor) @ axis
    start, end = along.min(), _far_end(along, points[on_tip, 1])
    return NeedleFit(anchor + start * axis, axis, end - start, float(np.std(gaps[0, on_tip])))


def _fit(points: Array, radii: Array, axis: Array, voting: int = 1) -> tuple[Array, Array, Array, Array]:
    """A point of the axis, its direction, the radii, and each point's distance from each cylinder."""
    sideways = spatial.unit(np.array([-axis[1], axis[0], 0.0]))
    basis, origin = np.array([sideways, spatial.cross(axis, sideways), axis]), np.median(points, axis=0)
    local = (points - origin) @ basis.T
    start = _vote(local[:: len(local) // MAX_VOTERS + 1].copy(), radii[[0, voting]])
    model = _refine(local[:: len(local) // MAX_POINTS + 1].copy(), start, radii)
    aside, under = (local[:, :2] - model[:2] - np.outer(local[:, 2], model[2:4])).T
    # OCT sees only a needle's top, but a few B-scans can also be fitted from below.
    gaps = np.where(under < 0.3 * model[4:, None], np.hypot(aside, under) - model[4:, None], np.inf)
    return origin + model[:2] @ basis[:2], spatial.unit(np.append(model[2:4], 1) @ basis), model[4:], gaps


def _along_scans(points: Array) -> Array | None:
    """From dz/dx between points a few A-scans apart in one B-scan."""
    steps = points[SLOPE_LAG:] - points[:-SLOPE_LAG]
    steps = steps[steps[:, 1] == 0]
    slope = float(np.median(steps[:, 2] / steps[:, 0])) if len(steps) >= MIN_POINTS else 0.0
    return spatial.unit(np.array([np.sign(slope), 0.0, abs(slope)])) if slope else None


@kernel
def _vote(local: Array, radii: Array) -> Array:
    """Seen along the shaft, the points lie on the upper halves of two circles. The centre that most agree on."""
    step, least, best = radii[1] / 10, math.inf, np.zeros(2)
    for column in range(-10, 11):
        for row in range(-3, 17):
            cost = 0.0
            for index in range(len(local)):
                distance = math.sqrt((local[index, 0] - column * step) ** 2 + (local[index, 1] - row * step) ** 2)
                cost += min(abs(distance - radii[0]), abs(distance - radii[1]), 2 * step)
            if cost < least:
                least, best[0], best[1] = cost, column * step, row * step
    return best


@kernel
def _refine(local: Array, centre: Array, radii: Array) -> Array:
    """Gauss-Newton on the axis's place and lean and on the two radii, with Cauchy's weights at a shrinking scale."""
    model, ridge, pull = np.zeros(6), np.full(6, 1e-9), np.zeros(6)
    model[0], model[1], model[4], model[5] = centre[0], centre[1], radii[0], radii[1]
    terms, gaps, weights = np.zeros((len(local), 6)), np.empty(len(local)), np.empty(len(local))
    for turn in range(14):
        scale = max(3 * TOLERANCE * 0.75**turn, TOLERANCE / 2)
        for index in range(len(local)):
            along = local[index, 2]
            u, v = local[index, 0] - model[0] - along * model[2], local[index, 1] - model[1] - along * model[3]
            distance = math.sqrt(u * u + v * v) + 1e-12
            body = distance > (model[4] + model[5]) / 2
            gaps[index] = distance - (model[5] if body else model[4])
            weights[index] = 1 / (1 + (gaps[index] / scale) ** 2) ** (1 + turn // 7)
            terms[index, 0], terms[index, 1], terms[index, 4], terms[index, 5] = (
                u / distance,
                v / distance,
                1 - body,
                body,
            )
            terms[index, 2], terms[index, 3] = 1e3 * along * u / distance, 1e3 * along * v / distance
        for k in range(2):  # A few B-scans show only the crown of each cylinder, which leaves its radius free.
            ridge[4 + k], pull[4 + k], ridge[2 * k] = 1e3 if turn < 4 else 0.5, radii[k] - model[4 + k], 1e-3
        change = solve_weighted(terms, gaps, weights, ridge, pull)
        for k in range(6):
            model[k] += change[k] * (1e3 if 2 <= k < 4 else 1)
    return model


def _far_end(along: Array, scan: Array) -> float:
    """The middle of the gap after the last point, as the B-scans with a fair share of the points agree on it."""
    scans, counts = np.unique(scan, return_counts=True)
    rows = [np.sort(along[scan == y]) for y in scans[counts >= counts.max() / 2]]
    ends = np.array([row[-1] + (row[-1] - row[max(len(row) - 4, 0)]) / 6 for row in rows])
    return float(np.mean(ends[ends >= np.sort(ends)[-min(2, len(ends))] - 2.5 * TOLERANCE]))
