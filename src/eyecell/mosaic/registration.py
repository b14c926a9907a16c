"""Pyramidal Lucas-Kanade with an affine warp (Li, section III-A), and a coarse search to start it from far off."""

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
"""The difference between two maps at which a pixel counts half."""
GRAIN = 40.0
"""Pixels of a map that share one error."""
STIFFNESS = 0.03
"""How far a start's linear terms are expected to be off. It keeps a view of one vessel from shearing along it."""
CHANCE = (0.0, 0.15, 1.0)
"""Taken off each level's correlation. A coarser one sees through noise, but also matches by chance more easily."""
MAX_ZOOM, MAX_SQUEEZE = 1.7, 1.45
IDENTITY, ENTRIES = np.eye(3), AFFINE.hat(np.eye(6))[:, :2].reshape(6, 6)


@dataclass(frozen=True)
class Match:
    pose: Array
    """fixed_from_moving, in working pixels."""
    information: Array
    """Of a step on its right, in the order of AFFINE."""
    correlation: float
    overlap: float
    """The share of the moving frame that both show."""


def register(fixed: Features, moving: Features, start: Array) -> Match | None:
    """None if the frames hardly overlap, or the warp is not one that a scope's motion gives."""
    pose, correlation = start, 0.0
    for level in range(LEVELS - 1, -1, -1):
        down = np.diag([0.5**level, 0.5**level, 1])
        found = _descend(
            fixed.levels[level], moving.levels[level], down @ pose @ np.linalg.inv(down), CONVERGED * (1 + 4 * level)
        )
        if found is None:
            return None
        pose = np.linalg.inv(down) @ found.pose @ down
        correlation = max(correlation, found.correlation - CHANCE[level])
    large, small = np.linalg.svd(pose[:2, :2], compute_uv=False)
    plausible = small > 1 / MAX_ZOOM and large < min(MAX_ZOOM, MAX_SQUEEZE * small)
    return replace(found, correlation=correlation) if found and plausible else None


def search(fixed: Features, moving: Features, starts: Iterable[Array]) -> Array:
    """The best of all shifts of these warps, by masked correlation at the coarsest level."""
    (height, width), scale = moving.levels[-1].shape, 2 ** (LEVELS - 1)
    shape = [cv2.getOptimalDFTSize(math.ceil(1.6 * side)) for side in (height, width)]
    reference, best, winner = _spectra(fixed.levels[-1], shape), -math.inf, np.eye(3)
    for start in starts:
        centre = planar.image_centre(width, height)
        turn = planar.about(centre, np.block([[start[:2, :2], np.zeros((2, 1))], [0, 0, 1]]))
        turned = cv2.warpAffine(
            moving.levels[-1].astype(np.int16),
            turn[:2],
            (width, height),
            None,
            cv2.INTER_NEAREST,
            borderValue=(HIDDEN,),
        )
        products, overlaps = (
            cv2.idft(cv2.mulSpectrums(one, other, 0, conjB=True), flags=cv2.DFT_REAL_OUTPUT | cv2.DFT_SCALE)
            for one, other in zip(reference, _spectra(turned, shape), strict=True)
        )
        scores = products / np.sqrt(np.maximum(overlaps, 1)) * (overlaps > MIN_OVERLAP * overlaps.max())
        _, score, _, place = cv2.minMaxLoc(scores)
        if score > best:
            shift = (np.add(place, np.divide(shape[::-1], 2))) % shape[::-1] - np.divide(shape[::-1], 2)
            best, winner = score, planar.rigid(shift) @ turn
    return np.diag([scale, scale, 1]) @ winner @ np.diag([1 / scale, 1 / scale, 1])


def _spectra(level: Array, shape: list[int]) -> list[Array]:
    """Of the map, and of its mask."""
    seen, padding = level != HIDDEN, [(0, new - old) for new, old in zip(shape, level.shape, strict=True)]
    return [cv2.dft(np.pad(part.astype(np.float32), padding)) for part in (np.tanh(level / (2 * GAIN)) * seen, seen)]


def _descend(fixed: Array, moving: Array, pose: Array, converged: float) -> Match | None:
    """Gauss-Newton with the mean of both gradients, which converges as a second-order method does."""
    centre, radius = planar.image_centre(*moving.shape[::-1]), math.sqrt(moving.size) / 2
    to_centre, prior, total = planar.rigid(-centre), np.diag([STIFFNESS**-2] * 4 + [1e-6] * 2), np.zeros(6)
    from_centre = planar.rigid(centre)
    reach, shown, values = (
        np.array([radius] * 4 + [1, 1]),
        np.count_nonzero(moving != HIDDEN),
        moving.astype(np.float32),
    )
    for _ in range(MAX_STEPS):
        hessian, gradient, sums = _accumulate(_warp(fixed, pose, *moving.shape), values, *centre.tolist())
        count, products, squares, others, errors, weights = sums.tolist()
        if count <= MIN_OVERLAP * shown:
            return None
        weight = 1 / (GRAIN * (errors / weights + 1))
        hessian, gradient = weight * ENTRIES @ hessian @ ENTRIES.T + prior, weight * ENTRIES @ gradient
        step = np.linalg.solve(hessian, -gradient - prior @ total)
        if not np.abs(step * reach).max() < radius:
            return None
        pose, total = pose @ from_centre @ (IDENTITY + AFFINE.hat(step)) @ to_centre, total + step
        if np.abs(step * reach).max() < converged:
            break
    lever = AFFINE.adjoint(to_centre)
    return Match(pose, lever.T @ hessian @ lever, products / math.sqrt(squares * others + 1), count / shown)


@kernel
def _accumulate(warped: Array, moving: Array, cx: float, cy: float) -> tuple[Array, Array, Array]:
    """The normal equations in the warp's six entries, about the centre; and the sums that give its quality."""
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
    """Three rows of each map. The sums are kept apart, without a branch, so that the loop vectorises."""
    zero, one, quarter, hidden, softness = (
        np.float32(0),
        np.float32(1),
        np.float32(0.25),
        np.float32(HIDDEN),
        np.float32(ROBUST**-2),
    )
    xx = xxu = xxuu = xy = xyu = xyuu = yy = yyu = yyuu = ex = exu = ey = eyu = zero
    count = products = squares = others = total = weights = zero
    for x in range(len(m1) - 2):
        mine, theirs, u = m1[x + 1], w1[x + 1], np.float32(x + 1) - cx
        least = min(
            min(min(w0[x + 1], w2[x + 1]), min(w1[x], w1[x + 2])), min(min(m0[x + 1], m2[x + 1]), min(m1[x], m1[x + 2]))
        )
        seen, error = np.float32(min(least, min(mine, theirs)) > hidden), theirs - mine
        gx, gy = (
            quarter * (w1[x + 2] - w1[x] + m1[x + 2] - m1[x]),
            quarter * (w2[x + 1] - w0[x + 1] + m2[x + 1] - m0[x + 1]),
        )
        weight = seen / (one + softness * error * error)
        a, b, c, d, e = weight * gx * gx, weight * gx * gy, weight * gy * gy, weight * error * gx, weight * error * gy
        xx, xxu, xxuu, xy, xyu, xyuu = xx + a, xxu + a * u, xxuu + a * u * u, xy + b, xyu + b * u, xyuu + b * u * u
        yy, yyu, yyuu, ex, exu, ey, eyu = (
            yy + c,
            yyu + c * u,
            yyuu + c * u * u,
            ex + d,
            exu + d * u,
            ey + e,
            eyu + e * u,
        )
        count, products, squares = count + seen, products + seen * mine * theirs, squares + seen * mine * mine
        others, total, weights = others + seen * theirs * theirs, total + weight * error * error, weights + weight
    return (
        xx,
        xxu,
        xxuu,
        xy,
        xyu,
        xyuu,
        yy,
        yyu,
        yyuu,
        ex,
        exu,
        ey,
        eyu,
        count,
        products,
        squares,
        others,
        total,
        weights,
    )


@kernel
def _warp(fixed: Array, pose: Array, height: int, width: int) -> Array:
    """OpenCV's own warp rounds positions to a 32nd of a pixel, and knows no hidden ones."""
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
