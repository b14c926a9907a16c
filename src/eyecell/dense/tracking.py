"""Aligns a frame with a view of the model: Turan (2) to (4), by Gauss-Newton from coarse to fine."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from eyecell.core.kernels import kernel
from eyecell.dense.sampling import moved, pyramid, sample
from eyecell.geometry import spatial
from eyecell.geometry.lens import Lens
from eyecell.geometry.spatial import Array

SCHEDULE = ((3, 1, 10), (2, 1, 8), (1, 2, 5), (0, 3, 3))
"""For each stage: the pyramid level, the stride in that level's pixels, and the largest number of iterations."""
TEXTURE_SIGMA = 0.5
MIN_OVERLAP = 0.15


class Geometry(NamedTuple):
    """How much the alignment trusts the frame's depth."""

    sigma: float
    """Standard deviation of the depth, as a fraction of the depth."""
    weight: float
    """Weight of one pixel. It is below 1 because the depth errors of neighbouring pixels are correlated."""
    metric: bool
    """Whether the depth is in metres. If not, its scale is estimated too."""


MEASURED, SHADED, IGNORED = Geometry(0.01, 0.5, True), Geometry(0.1, 0.05, False), Geometry(0.1, 0.0, False)


class Alignment(NamedTuple):
    frame_from_view: Array
    match: float
    """Correlation of the textures; 0 if too little of them overlaps."""
    overlap: float


class View:
    """What a camera at `pose` sees. For each level, `rows` has points, normals and textures in the camera's frame."""

    def __init__(self, pose: Array, lens: Lens, texture: Array, usable: Array, depth: Array) -> None:
        self.pose, self.depth, self.rows = pose, depth, {}
        layers, normals = pyramid(texture, usable & (depth > 0)), surface_normals(depth, lens)
        for level, stride, _ in SCHEDULE:
            step, layer = stride << level, layers[level][::stride, ::stride]
            rows, columns = (step * axis for axis in np.nonzero((layer[..., 3] > 0.7) & (depth[::step, ::step] > 0)))
            points = lens.unproject(np.column_stack([columns, rows]), depth[rows, columns])
            values = layer[rows // step, columns // step, 0]
            self.rows[level] = np.column_stack([points, normals[rows, columns], values])
        self.points = self.rows[2][:, :3]
        self.distance = float(np.median(self.points[:, 2])) if len(self.points) else 1.0


def surface_normals(depth: Array, lens: Lens) -> Array:
    """Returns unit normals that face the camera. Beside a hole in the depth they point sideways."""
    fx, fy, cx, cy = lens.pinhole.tolist()
    log_depth = cv2.log(depth + 1e-9)
    du, dv = (cv2.Sobel(log_depth, cv2.CV_32F, *order, scale=1 / 8) for order in ((1, 0), (0, 1)))
    u, v = (np.arange(length, dtype=np.float32) for length in lens.size)
    x, y, z = fx * du, fy * dv, -1 - (u - cx) * du - (v[:, None] - cy) * dv
    length = cv2.sqrt(x * x + y * y + z * z)
    return cv2.merge([x / length, y / length, z / length])


def align(
    view: View, layers: list[Array], depth: Array, lens: Lens, guess: Array, geometry: Geometry, coarsest: int = 3
) -> Alignment:
    """Aligns a frame, given by its pyramid `layers` and `depth`, with `view`. `guess` is frame_from_view."""
    pose, log_gain = guess, 0.0 if geometry.metric else math.log(view.distance / np.median(depth[depth > 0][::50]))
    units = np.array([view.distance] * 3 + [1.0] * 4)
    for level, _, steps in SCHEDULE[-1 - coarsest :]:
        rows, layer = view.rows[level], layers[level]
        for _ in range(steps):
            gain = math.exp(log_gain)
            system, sums = _linearise(rows, layer, depth, gain, pose, lens.pinhole, 0.5**level, geometry[:2])
            hessian = system[:7, :7] * np.outer(units, units) + np.diag([10.0] * 6 + [1e15 if geometry.metric else 1.0])
            step = -np.linalg.solve(hessian, system[:7, 7] * units)
            pose = spatial.from_twist(step[:6] * units[:6]) @ pose
            log_gain = log_gain + float(np.clip(step[6], -0.3, 0.3))
            if np.abs(step[:6]).max() * lens.pinhole[0] < 0.05 * 2**level:
                break
    enough = sums[0] > MIN_OVERLAP * len(view.rows[0])
    return Alignment(pose, enough * sums[1] / math.sqrt(sums[2] * sums[3] + 1e-9), sums[4] / max(len(view.rows[0]), 1))


@kernel
def _linearise(
    rows: Array, layer: Array, depth: Array, gain: float, pose: Array, pinhole: Array, scale: float, noise: tuple
) -> tuple[Array, Array]:
    """Returns the Cauchy-weighted normal equations in (shift, turn, log-gain), and the sums for the correlation."""
    fx, fy, cx, cy = pinhole[0], pinhole[1], pinhole[2], pinhole[3]
    sigma, weight = noise
    terms, count, sums = np.empty((2 * len(rows) + 1, 8), np.float32), 1, np.zeros(5)
    terms[0] = 0
    for k in range(len(rows)):
        x, y, z = moved(pose, rows[k, 0], rows[k, 1], rows[k, 2], 1.0)
        if z <= 0:
            continue
        u, v = fx * x / z + cx, fy * y / z + cy
        value, du, dv, usable = sample(layer, scale * u, scale * v)
        sums[4] += 0 <= u < depth.shape[1] and 0 <= v < len(depth)
        if usable > 0.7:
            error = value - rows[k, 6]
            root = 1 / math.sqrt(TEXTURE_SIGMA**2 + error * error)
            a, b = root * du * scale * fx / z, root * dv * scale * fy / z
            _write_row(terms, count, (x, y, z), (a, b, -(a * x + b * y) / z), 0.0, root * error)
            count, sums[0], sums[1] = count + 1, sums[0] + 1, sums[1] + value * rows[k, 6]
            sums[2], sums[3] = sums[2] + value * value, sums[3] + rows[k, 6] ** 2
        if usable <= 0:
            continue
        ratio = gain * depth[min(int(v + 0.5), len(depth) - 1), min(int(u + 0.5), depth.shape[1] - 1)] / z
        if weight * ratio > 0:
            a, b, c = moved(pose, rows[k, 3], rows[k, 4], rows[k, 5], 0.0)
            facing = (a * x + b * y + c * z) / z
            root = math.sqrt(weight / (sigma**2 + (facing * (1 - ratio)) ** 2))
            point, gradient = (ratio * x, ratio * y, ratio * z), (root * a / z, root * b / z, root * c / z)
            _write_row(terms, count, point, gradient, -root * facing * ratio, root * facing * (1 - ratio))
            count += 1
    return (terms[:count].T @ terms[:count]).astype(np.float64), sums


@kernel
def _write_row(terms: Array, k: int, point: tuple, gradient: tuple, by_gain: float, error: float) -> None:
    """Writes row `k` of `terms`, for a residual that has `gradient` at `point`."""
    (x, y, z), (a, b, c) = point, gradient
    terms[k, 0], terms[k, 1], terms[k, 2] = a, b, c
    terms[k, 3], terms[k, 4], terms[k, 5] = y * c - z * b, z * a - x * c, x * b - y * a
    terms[k, 6], terms[k, 7] = by_gain, error
