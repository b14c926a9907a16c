"""Aligns a frame's texture with the map's: a search by correlation, then Newton's method on the peak."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.core.kernels import inlined, kernel
from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.texture.extraction import Texture
from eyecell.vision.texture.texture_map import TextureMap

PATCH = 16
"""The side of a square whose cells have correlated errors, cells. The covariance counts it as one measurement."""
RADIUS = 50.0
"""Offsets from the centre are divided by this, so that rotation and zoom have the scale of the shifts, cells."""
MAX_ITERATIONS, CONVERGED_STEP, MAX_STEP = 6, 0.25, 1.0
DAMPING = 0.85
"""The factor on each step. Central differences underestimate a narrow peak's curvature, so a full step overshoots."""
PEAK_RADIUS = 5
"""Shifts nearer than this to the best one belong to the same peak, cells."""
MIN_OVERLAP = 0.3


@dataclass(frozen=True)
class TextureFit:
    map_from_frame: Array
    covariance: Array
    """The covariance of the texture's centre, in cells of the frame, and of the angle."""
    correlation: float
    overlap: int
    """The number of cells that are visible in both the frame and the map."""
    misfit: float
    """The RMS residual of whole patches, cells."""

    @property
    def significance(self) -> float:
        """The correlation times the square root of the overlap. For false matches, its variance is constant."""
        return self.correlation * math.sqrt(self.overlap)


def search(texture_map: TextureMap, texture: Texture, guess: Array, radius: int) -> tuple[Array, float, float]:
    """Correlates by FFT within `radius` cells of `guess`. Returns the best pose, its significance and the next best."""
    height, width = texture.visible.shape
    size = cv2.getOptimalDFTSize(width + 2 * radius), cv2.getOptimalDFTSize(height + 2 * radius)
    view = texture_map.view(guess @ planar.rigid((-radius, -radius)), np.ones(size[::-1], np.uint8))
    *mapped, counts = cv2.split(view)
    frame, shifts = cv2.split(texture.values), np.s_[: 2 * radius + 1, : 2 * radius + 1]

    def spectrum(plane: Array) -> Array:
        return cv2.dft(cv2.copyMakeBorder(plane, 0, size[1] - len(plane), 0, size[0] - plane.shape[1], 0))

    def correlate(*pairs: tuple[Array, Array]) -> Array:
        product = sum(cv2.mulSpectrums(one, other, 0, conjB=True) for one, other in pairs)
        return cv2.idft(product, flags=cv2.DFT_SCALE | cv2.DFT_REAL_OUTPUT)[shifts]

    visible = spectrum(texture.visible.astype(np.float32))
    products = correlate(*((spectrum(one), spectrum(other)) for one, other in zip(mapped, frame, strict=True)))
    energy = correlate((spectrum(np.square(mapped).sum(axis=0)), visible))
    overlap = correlate((spectrum(np.minimum(counts, 1)), visible))
    area = cv2.countNonZero(texture.visible)
    variance = float(np.vdot(texture.values, texture.values)) / max(area, 1)
    scores = np.where(overlap > MIN_OVERLAP * area, products / np.sqrt(np.maximum(energy * variance, 1)), np.float32(0))
    _, best, _, peak = cv2.minMaxLoc(scores)
    second_best = cv2.circle(scores, peak, PEAK_RADIUS, (0,), cv2.FILLED).max()
    return guess @ planar.rigid(np.subtract(peak, radius)), best, float(second_best)


def refine_texture(texture_map: TextureMap, texture: Texture, start: Array, sigmas: Array) -> TextureFit | None:
    """Returns the fit at the peak nearest to `start`, or None. `sigmas` give the prior on rotation (rad) and zoom."""
    centre = texture.centre
    prior = np.diag([0, 0, *(RADIUS * sigmas) ** -2.0])
    pose, moved = start, np.zeros(4)
    for _ in range(MAX_ITERATIONS):
        mapped = texture_map.view(pose, texture.visible)
        hessian, gradients, correlation, overlap = _linearise(texture.values, texture.visible, mapped, *centre)
        if np.linalg.eigvalsh(hessian[:2, :2])[0] <= 0:
            return None
        # The variance of the patches' gradients per unit of curvature sets the weight of the prior.
        noise = max(np.sum(gradients[:, :2].var(axis=0)) * len(gradients) / np.trace(hessian[:2, :2]), 1e-3)
        values, vectors = np.linalg.eigh(hessian)
        inverse = np.linalg.inv(vectors * np.maximum(values, 1e-6) @ vectors.T + noise * prior)
        step = DAMPING * inverse @ (gradients.sum(axis=0) - noise * prior @ moved)
        step *= min(MAX_STEP / max(np.abs(step).max(), 1e-9), 1)
        zoom = 1 + step[3] / RADIUS
        change = planar.rigid(step[:2], step[2] / RADIUS) @ np.diag([zoom, zoom, 1])
        pose, moved = pose @ planar.about(centre, change), moved + step
        if np.abs(step).max() < CONVERGED_STEP:
            break
    to_pose = inverse[:3] / np.array([[1], [1], [RADIUS]])
    covariance = to_pose @ (gradients.T @ gradients + noise**2 * prior) @ to_pose.T
    misfit = math.sqrt(np.trace(covariance[:2, :2]) * overlap / PATCH**2)
    return TextureFit(pose, covariance, correlation, overlap, misfit)


@kernel
def _linearise(
    frame: Array, visible: Array, mapped: Array, centre_x: float, centre_y: float
) -> tuple[Array, Array, float, int]:
    """Returns the correlation's Hessian, each patch's gradient, the correlation and the overlap.

    The parameters are x, y, rotation and zoom. The Hessian multiplies the frame's derivatives by the map's. Their
    noise is independent and so adds no bias: one straight vessel correctly leaves the pose free along the vessel.
    """
    height, width = visible.shape
    across, counts = width // PATCH + 1, mapped[:, :, 3]
    hessian, gradients = np.zeros((4, 4)), np.zeros(((height // PATCH + 1) * across, 4))
    product, frame_energy, map_energy, overlap = 0.0, 1e-9, 1e-9, 0
    for y in range(1, height - 1):
        for x in range(1 + y % 2, width - 1, 2):  # Neighbours are similar, so skip every second cell.
            if not (_has_neighbours(visible, x, y) and _has_neighbours(counts, x, y)):
                continue
            xx = xy = yy = right = down = 0.0
            for k in range(3):
                f, fx, fy = _value_and_differences(frame, x, y, k)
                m, mx, my = _value_and_differences(mapped, x, y, k)
                xx, xy, yy = xx + fx * mx / 4, xy + (fx * my + fy * mx) / 8, yy + fy * my / 4
                right, down = right + (f * mx - m * fx) / 4, down + (f * my - m * fy) / 4
                product, frame_energy, map_energy = product + f * m, frame_energy + f * f, map_energy + m * m
            u, v = (x - centre_x) / RADIUS, (y - centre_y) / RADIUS
            along_x, along_y, patch = (1.0, 0.0, -v, u), (0.0, 1.0, u, v), y // PATCH * across + x // PATCH
            for i in range(4):
                gradients[patch, i] += right * along_x[i] + down * along_y[i]
                first, second = xx * along_x[i] + xy * along_y[i], xy * along_x[i] + yy * along_y[i]
                for j in range(4):
                    hessian[i, j] += first * along_x[j] + second * along_y[j]
            overlap += 2
    return hessian, gradients, product / math.sqrt(frame_energy * map_energy), overlap


@inlined
def _has_neighbours(known: Array, x: int, y: int) -> bool:
    return min(known[y, x - 1], known[y, x + 1], known[y - 1, x], known[y + 1, x]) > 0


@inlined
def _value_and_differences(cells: Array, x: int, y: int, k: int) -> tuple[float, float, float]:
    """Returns channel k of a cell, and its central differences in x and y, not divided by 2."""
    return cells[y, x, k], cells[y, x + 1, k] - cells[y, x - 1, k], cells[y + 1, x, k] - cells[y - 1, x, k]
