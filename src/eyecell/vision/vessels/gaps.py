"""The refinement's inner loops: each point's residual to a mapped vessel, and the normal equations."""

import math

import numpy as np

from eyecell.core.kernels import kernel
from eyecell.geometry.spatial import Array

RADIUS = 200.0
"""Offsets from the frame's centre are divided by this, so that all parameters are similar displacements, px."""
MIN_PEAK = 0.1
ON_VESSEL = 1.5
HALF_WEIGHT_VISITS = 4.0
"""The visits at which a cell has half its weight. It was first seen at the field's edge, where points are imprecise."""
PATCH = 48
"""The side of a square whose points have correlated errors, px. The covariance counts it as one measurement."""
GAP, WEIGHT, INLIER = 4, 5, 6
"""The columns of a residual's row. The first four are x and y of the point's offset and of its normal."""


@kernel
def find_residuals(
    field: Array, visits: Array, start: Array, warp: Array, centre: tuple[float, float],
    points: Array, normals: Array, strengths: Array, stride: int, reach: int,
) -> Array:  # fmt: skip
    """Returns a row with the residual of each point that falls in the mapped area.

    The point is moved by the quadratic `warp`, then into cells by `start`. The ridge is searched along its normal.
    """
    rows, count, margin = np.empty((len(points) // stride + 1, 7)), 0, reach + 2
    cells, profile = field.ravel(), np.empty(2 * reach + 3, np.float32)
    for index in range(0, len(points), stride):
        px, py, nu, nv = points[index, 0], points[index, 1], normals[index, 0], normals[index, 1]
        u, v = (px - centre[0]) / RADIUS, (py - centre[1]) / RADIUS
        px += warp[0] + u * (warp[1] + u * warp[3] + v * warp[4]) + v * (warp[2] + v * warp[5])
        py += warp[6] + u * (warp[7] + u * warp[9] + v * warp[10]) + v * (warp[8] + v * warp[11])
        x, y = start[0, 0] * px + start[0, 1] * py + start[0, 2], start[1, 0] * px + start[1, 1] * py + start[1, 2]
        inside = margin < x < visits.shape[1] - margin - 1 and margin < y < visits.shape[0] - margin - 1
        seen = visits[int(y + 0.5), int(x + 0.5)] if inside else 0.0
        if not seen:
            continue
        nx, ny = start[0, 0] * nu + start[0, 1] * nv, start[1, 0] * nu + start[1, 1] * nv
        size = math.sqrt(nx**2 + ny**2)
        _sample_profile(cells, 2 * visits.shape[1], x, y, nx / size, ny / size, profile)
        error, peak = _find_peak(profile)
        weight = strengths[index] * peak * seen / (seen + HALF_WEIGHT_VISITS) / (1 + (2 * error / reach) ** 2) ** 2
        on_vessel = peak > 2 * MIN_PEAK and abs(error) < ON_VESSEL
        for column, value in enumerate((u, v, nu, nv, error / size, weight, 1.0 if on_vessel else 0.0)):
            rows[count, column] = value
        count += 1
    return rows[:count]


@kernel
def normal_equations(gaps: Array, generators: Array, stiffness: Array) -> tuple[Array, Array, Array, float]:
    """Returns the information matrix with its prior, the gradient, the patch gradients' scatter and the RMS error."""
    count = len(generators)
    information, gradient, scatter = np.diag(stiffness), np.zeros(count), np.zeros((count, count))
    patch_gradients, weights, jacobian = np.zeros((144, count)), np.zeros(144), np.empty(count)
    for index in range(len(gaps)):
        u, v, nu, nv, weight = gaps[index, 0], gaps[index, 1], gaps[index, 2], gaps[index, 3], gaps[index, WEIGHT]
        patch = math.floor(u * RADIUS / PATCH) % 12 + 12 * (math.floor(v * RADIUS / PATCH) % 12)
        weights[patch] += weight
        for i in range(count):
            jacobian[i] = 0
            for k, term in enumerate((1.0, u, v, u * u, u * v, v * v)):
                jacobian[i] += term * (nu * generators[i, k] + nv * generators[i, 6 + k])
            patch_gradients[patch, i] += weight * gaps[index, GAP] * jacobian[i]
        for i in range(count):
            for j in range(count):
                information[i, j] += weight * jacobian[i] * jacobian[j]
    squares, total = 0.0, 1e-9
    for patch in range(len(weights)):
        squares += (patch_gradients[patch, 0] ** 2 + patch_gradients[patch, 1] ** 2) / (weights[patch] + 1e-9)
        total += weights[patch]
        for i in range(count):
            gradient[i] += patch_gradients[patch, i]
            for j in range(count):
                scatter[i, j] += patch_gradients[patch, i] * patch_gradients[patch, j]
    return information, gradient, scatter, math.sqrt(squares / total)


@kernel
def _sample_profile(cells: Array, stride: int, x: float, y: float, nx: float, ny: float, profile: Array) -> None:
    """Fills `profile` with the agreement of the map's direction with the normal, at whole steps along the normal."""
    cos, sin, middle = nx**2 - ny**2, 2 * nx * ny, len(profile) // 2
    for k in range(len(profile)):
        u, v = x + (k - middle) * nx, y + (k - middle) * ny
        right, down, total = u - int(u), v - int(v), 0.0
        for row in range(2):
            first = np.uint64((int(v) + row) * stride + 2 * int(u))
            here = cos * cells[first] + sin * cells[first + np.uint64(1)]
            beside = cos * cells[first + np.uint64(2)] + sin * cells[first + np.uint64(3)]
            total += (down if row else 1 - down) * (here + right * (beside - here))
        profile[k] = total


@kernel
def _find_peak(profile: Array) -> tuple[float, float]:
    """Returns the highest peak's offset from the profile's middle, by a Gaussian fit, and its height; or zeros."""
    k = 1
    for other in range(2, len(profile) - 1):
        k = other if profile[other] > profile[k] else k
    before, peak, after = profile[k - 1], np.float64(profile[k]), profile[k + 1]
    if peak <= max(MIN_PEAK, before, after):
        return 0.0, 0.0
    low, high = math.log(max(before / peak, 0.05)), math.log(max(after / peak, 0.05))
    return k - len(profile) // 2 + (low - high) / (2 * (low + high)), peak
