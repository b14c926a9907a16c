"""Pyramidal Lucas-Kanade with an affine warp (Li, section III-A), and a coarse search that initialises it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from eyecell.core.kernels import kernel
from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.mosaic.features import GAIN, HIDDEN, LEVELS, Features
from eyecell.posegraph.lie import AFFINE

MIN_OVERLAP = 0.25
MAX_STEPS, CONVERGED = 14, 0.03
ROBUST = 1.2 * GAIN
"""Residual between two maps at which a pixel's weight is one half."""
CORRELATED_PIXELS = 40.0
"""Number of neighbouring pixels whose errors are correlated, and so count as one measurement."""
STIFFNESS = 0.03
"""Prior standard deviation of the warp's linear terms. It keeps a view of one vessel from shearing along it."""
LEVEL_PENALTY = (0.0, 0.15, 1.0)
"""Penalty on each level's correlation. A coarser level tolerates noise, but more often matches by chance."""
MAX_ZOOM, MAX_SQUEEZE = 1.7, 1.45
IDENTITY, ENTRIES = np.eye(3), AFFINE.hat(np.eye(6))[:, :2].reshape(6, 6)


@dataclass(frozen=True)
class Match:
    pose: Array
    """fixed_from_moving, in working pixels."""
    information: Array
    """Information matrix of a perturbation on the right of `pose`, in the coordinate order of AFFINE."""
    correlation: float
    overlap: float
    """Fraction of the moving frame that both frames show."""


def register(fixed: Features, moving: Features, start: Array) -> Match | None:
    """Returns the match, or None if the frames hardly overlap or the warp is implausible for a scope."""
    pose, correlation = start, 0.0
    for level in range(LEVELS - 1, -1, -1):
        down = np.diag([0.5**level, 0.5**level, 1])
        tolerance = CONVERGED * (1 + 4 * level)
        found = _align_level(fixed.levels[level], moving.levels[level], down @ pose @ np.linalg.inv(down), tolerance)
        if found is None:
            return None
        pose = np.linalg.inv(down) @ found.pose @ down
        correlation = max(correlation, found.correlation - LEVEL_PENALTY[level])
    large, small = np.linalg.svd(pose[:2, :2], compute_uv=False)
    plausible = small > 1 / MAX_ZOOM and large < min(MAX_ZOOM, MAX_SQUEEZE * small)
    return replace(found, correlation=correlation) if found and plausible else None


def search(fixed: Features, moving: Features, starts: Iterable[Array]) -> Array:
    """Returns the best shifted version of any of `starts`, by masked correlation at the coarsest level."""
    (height, width), scale = moving.levels[-1].shape, 2 ** (LEVELS - 1)
    shape = [cv2.getOptimalDFTSize(math.ceil(1.6 * side)) for side in (height, width)]
    reference, best, best_warp = _spectra(fixed.levels[-1], shape), -math.inf, np.eye(3)
    centre, coarse = planar.image_centre(width, height), moving.levels[-1].astype(np.int16)
    for start in starts:
        turn = planar.about(centre, np.block([[start[:2, :2], np.zeros((2, 1))], [0, 0, 1]]))
        turned = cv2.warpAffine(coarse, turn[:2], (width, height), None, cv2.INTER_NEAREST, borderValue=(HIDDEN,))
        products, overlaps = (
            cv2.idft(cv2.mulSpectrums(one, other, 0, conjB=True), flags=cv2.DFT_REAL_OUTPUT | cv2.DFT_SCALE)
            for one, other in zip(reference, _spectra(turned, shape), strict=True)
        )
        scores = products / np.sqrt(np.maximum(overlaps, 1)) * (overlaps > MIN_OVERLAP * overlaps.max())
        _, score, _, place = cv2.minMaxLoc(scores)
        if score > best:
            shift = (np.add(place, np.divide(shape[::-1], 2))) % shape[::-1] - np.divide(shape[::-1], 2)
            best, best_warp = score, planar.rigid(shift) @ turn
    return np.diag([scale, scale, 1]) @ best_warp @ np.diag([1 / scale, 1 / scale, 1])


def _spectra(level: Array, shape: list[int]) -> list[Array]:
    """Returns the Fourier transforms of the map and of its mask."""
    seen, padding = level != HIDDEN, [(0, new - old) for new, old in zip(shape, level.shape, strict=True)]
    return [cv2.dft(np.pad(part.astype(np.float32), padding)) for part in (np.tanh(level / (2 * GAIN)) * seen, seen)]


def _align_level(fixed: Array, moving: Array, pose: Array, tolerance: float) -> Match | None:
    """Aligns one level by Gauss-Newton with the mean of both gradients, which gives second-order convergence."""
    centre, radius = planar.image_centre(*moving.shape[::-1]), math.sqrt(moving.size) / 2
    to_centre, prior, total = planar.rigid(-centre), np.diag([STIFFNESS**-2] * 4 + [1e-6] * 2), np.zeros(6)
    from_centre = planar.rigid(centre)
    to_pixels = np.array([radius] * 4 + [1, 1])
    visible = np.count_nonzero(moving != HIDDEN)
    values = moving.astype(np.float32)
    for _ in range(MAX_STEPS):
        hessian, gradient, sums = _accumulate(_warp(fixed, pose, *moving.shape), values, *centre.tolist())
        count, products, moving_squares, fixed_squares, errors, weights = sums.tolist()
        if count <= MIN_OVERLAP * visible:
            return None
        weight = 1 / (CORRELATED_PIXELS * (errors / weights + 1))
        hessian, gradient = weight * ENTRIES @ hessian @ ENTRIES.T + prior, weight * ENTRIES @ gradient
        step = np.linalg.solve(hessian, -gradient - prior @ total)
        if not np.abs(step * to_pixels).max() < radius:
            return None
        pose, total = pose @ from_centre @ (IDENTITY + AFFINE.hat(step)) @ to_centre, total + step
        if np.abs(step * to_pixels).max() < tolerance:
            break
    adjoint = AFFINE.adjoint(to_centre)
    correlation = products / math.sqrt(moving_squares * fixed_squares + 1)
    return Match(pose, adjoint.T @ hessian @ adjoint, correlation, count / visible)


@kernel
def _accumulate(warped: Array, moving: Array, cx: float, cy: float) -> tuple[Array, Array, Array]:
    """Returns the normal equations in the warp's six entries, about the centre, and sums for the match's quality."""
    hessian, gradient, sums = np.zeros((2, 3, 2, 3)), np.zeros((2, 3)), np.zeros(6)
    for y in range(1, len(moving) - 1):
        row = _sum_row(warped[y - 1], warped[y], warped[y + 1], moving[y - 1], moving[y], moving[y + 1], np.float32(cx))
        across, power = (1.0, y - cy, 1.0), (1, 0, 0)
        for i in range(6):
            gradient[i // 3, i % 3] += row[9 + 2 * (i // 3) + power[i % 3]] * across[i % 3]
            sums[i] += row[13 + i]
            for j in range(6):
                moment = row[3 * (i // 3 + j // 3) + power[i % 3] + power[j % 3]]
                hessian[i // 3, i % 3, j // 3, j % 3] += moment * across[i % 3] * across[j % 3]
    return hessian.reshape(6, 6), gradient.reshape(6), sums


@kernel
def _sum_row(w0: Array, w1: Array, w2: Array, m0: Array, m1: Array, m2: Array, cx: float) -> tuple[Any, ...]:
    """Returns the sums for one row, given three rows of each map. Scalar sums and no branch let it vectorise."""
    zero, one, quarter = np.float32(0), np.float32(1), np.float32(0.25)
    hidden, softness = np.float32(HIDDEN), np.float32(ROBUST**-2)
    xx = xxu = xxuu = xy = xyu = xyuu = yy = yyu = yyuu = ex = exu = ey = eyu = zero
    count = products = m_squares = w_squares = total = weights = zero
    for x in range(len(m1) - 2):
        m, w, u = m1[x + 1], w1[x + 1], np.float32(x + 1) - cx
        warped_min = min(min(w0[x + 1], w2[x + 1]), min(w1[x], w1[x + 2]))
        lowest = min(warped_min, min(min(m0[x + 1], m2[x + 1]), min(m1[x], m1[x + 2])))
        seen, error = np.float32(min(lowest, min(m, w)) > hidden), w - m
        gx = quarter * (w1[x + 2] - w1[x] + m1[x + 2] - m1[x])
        gy = quarter * (w2[x + 1] - w0[x + 1] + m2[x + 1] - m0[x + 1])
        weight = seen / (one + softness * error * error)
        a, b, c, d, e = weight * gx * gx, weight * gx * gy, weight * gy * gy, weight * error * gx, weight * error * gy
        xx, xxu, xxuu, xy, xyu, xyuu = xx + a, xxu + a * u, xxuu + a * u * u, xy + b, xyu + b * u, xyuu + b * u * u
        yy, yyu, yyuu = yy + c, yyu + c * u, yyuu + c * u * u
        ex, exu, ey, eyu = ex + d, exu + d * u, ey + e, eyu + e * u
        count, products, m_squares = count + seen, products + seen * m * w, m_squares + seen * m * m
        w_squares, total, weights = w_squares + seen * w * w, total + weight * error * error, weights + weight
    hessian, gradient = (xx, xxu, xxuu, xy, xyu, xyuu, yy, yyu, yyuu), (ex, exu, ey, eyu)
    return hessian + gradient + (count, products, m_squares, w_squares, total, weights)


@kernel
def _warp(fixed: Array, pose: Array, height: int, width: int) -> Array:
    """Warps `fixed`. OpenCV's own warp would round positions to 1/32 pixel, and cannot skip masked pixels."""
    warped, (uu, uv, u0, vu, vv, v0) = np.empty((height, width), np.float32), pose[:2].ravel()
    flat, stride, last_u, last_v = fixed.ravel(), np.uint32(fixed.shape[1]), fixed.shape[1] - 1.0, len(fixed) - 1.0
    for y in range(height):
        for x in range(width):
            u, v, value = uu * x + uv * y + u0, vu * x + vv * y + v0, np.float32(HIDDEN)
            if (u >= 0) & (u < last_u) & (v >= 0) & (v < last_v):
                column, row = np.uint32(u), np.uint32(v)
                right, down, at = np.float32(u - column), np.float32(v - row), row * stride + column
                a, b = np.float32(flat[at]), np.float32(flat[at + np.uint32(1)])
                c, d = np.float32(flat[at + stride]), np.float32(flat[at + stride + np.uint32(1)])
                top, bottom = a + right * (b - a), c + right * (d - c)
                value = top + down * (bottom - top) if min(min(a, b), min(c, d)) > value else value
            warped[y, x] = value
    return warped
