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
"""Cells in a square of this side share their errors. The covariance takes each square as one measurement."""
RADIUS = 50.0
"""The unit of a cell's arm from the centre, so that a turn and a zoom are displacements like the shifts."""
STEPS, SETTLED, MAX_STEP = 6, 0.25, 1.0
DAMPING = 0.85
"""Central differences find less curvature than a narrow peak has, so a whole step would overshoot."""
PEAK_RADIUS = 5
"""Shifts nearer than this to the best one belong to the same peak, cells."""
MIN_OVERLAP = 0.3


@dataclass(frozen=True)
class TextureFit:
    map_from_frame: Array
    covariance: Array
    """Of the shift of the texture's centre, in cells of the frame, and of the angle."""
    correlation: float
    overlap: int
    """Cells that the frame and the map both show."""
    misfit: float
    """How far whole patches of the frame lie from the map, RMS cells."""

    @property
    def significance(self) -> float:
        """The correlation times the root of the overlap, which has the same spread for any false match."""
        return self.correlation * math.sqrt(self.overlap)


@dataclass(frozen=True)
class Peak:
    map_from_frame: Array
    significance: float
    runner_up: float
    """The significance of the best place elsewhere."""


def search(texture_map: TextureMap, texture: Texture, guess: Array, reach: int) -> Peak:
    """Returns the best whole shift within `reach` cells of `guess`, by masked correlation through the FFT."""
    height, width = texture.visible.shape
    size = cv2.getOptimalDFTSize(width + 2 * reach), cv2.getOptimalDFTSize(height + 2 * reach)
    *mapped, counts = cv2.split(texture_map.view(guess @ planar.rigid((-reach, -reach)), np.ones(size[::-1], np.uint8)))
    shown, shifts = cv2.split(texture.values), np.s_[: 2 * reach + 1, : 2 * reach + 1]

    def spectrum(plane: Array) -> Array:
        return cv2.dft(cv2.copyMakeBorder(plane, 0, size[1] - len(plane), 0, size[0] - plane.shape[1], 0))

    def correlate(*pairs: tuple[Array, Array]) -> Array:
        product = sum(cv2.mulSpectrums(one, other, 0, conjB=True) for one, other in pairs)
        return cv2.idft(product, flags=cv2.DFT_SCALE | cv2.DFT_REAL_OUTPUT)[shifts]

    visible = spectrum(texture.visible.astype(np.float32))
    products = correlate(*((spectrum(one), spectrum(other)) for one, other in zip(mapped, shown, strict=True)))
    energy = correlate((spectrum(np.square(mapped).sum(axis=0)), visible))
    overlap = correlate((spectrum(np.minimum(counts, 1)), visible))
    area = cv2.countNonZero(texture.visible)
    variance = float(np.vdot(texture.values, texture.values)) / max(area, 1)
    scores = np.where(overlap > MIN_OVERLAP * area, products / np.sqrt(np.maximum(energy * variance, 1)), np.float32(0))
    _, best, _, place = cv2.minMaxLoc(scores)
    runner_up = cv2.circle(scores, place, PEAK_RADIUS, (0,), cv2.FILLED).max()
    return Peak(guess @ planar.rigid(np.subtract(place, reach)), best, float(runner_up))


def refine_texture(texture_map: TextureMap, texture: Texture, start: Array, sigmas: Array) -> TextureFit | None:
    """Returns the fit at the peak nearest to `start`, if any. `sigmas` are a prior's, on turn (rad) and zoom."""
    centre = texture.centre
    prior = np.diag([0, 0, *(RADIUS * sigmas) ** -2.0])
    pose, moved = start, np.zeros(4)
    for _ in range(STEPS):
        mapped = texture_map.view(pose, texture.visible)
        curvature, pulls, correlation, overlap = _linearise(texture.values, texture.visible, mapped, *centre)
        if np.linalg.eigvalsh(curvature[:2, :2])[0] <= 0:
            return None
        # What a patch's pull scatters by, for each unit of curvature, puts the data on the prior's scale.
        noise = max(np.sum(pulls[:, :2].var(axis=0)) * len(pulls) / np.trace(curvature[:2, :2]), 1e-3)
        values, vectors = np.linalg.eigh(curvature)
        inverse = np.linalg.inv(vectors * np.maximum(values, 1e-6) @ vectors.T + noise * prior)
        step = DAMPING * inverse @ (pulls.sum(axis=0) - noise * prior @ moved)
        step *= min(MAX_STEP / max(np.abs(step).max(), 1e-9), 1)
        zoom = 1 + step[3] / RADIUS
        change = planar.rigid(step[:2], step[2] / RADIUS) @ np.diag([zoom, zoom, 1])
        pose, moved = pose @ planar.about(centre, change), moved + step
        if np.abs(step).max() < SETTLED:
            break
    spread = inverse[:3] / np.array([[1], [1], [RADIUS]])
    covariance = spread @ (pulls.T @ pulls + noise**2 * prior) @ spread.T
    misfit = math.sqrt(np.trace(covariance[:2, :2]) * overlap / PATCH**2)
    return TextureFit(pose, covariance, correlation, overlap, misfit)


@kernel
def _linearise(
    shown: Array, visible: Array, mapped: Array, centre_x: float, centre_y: float
) -> tuple[Array, Array, float, int]:
    """Returns the correlation's curvature, each patch's pull, the correlation and the overlap.

    The parameters are x, y, turn and zoom. The curvature multiplies the frame's slopes by the map's. Their noise is
    independent, so it adds nothing, and one straight vessel is seen to leave the pose free along itself.
    """
    height, width = visible.shape
    across, counts = width // PATCH + 1, mapped[:, :, 3]
    curvature, pulls = np.zeros((4, 4)), np.zeros(((height // PATCH + 1) * across, 4))
    product, frame_energy, map_energy, overlap = 0.0, 1e-9, 1e-9, 0
    for y in range(1, height - 1):
        for x in range(1 + y % 2, width - 1, 2):  # Neighbours are so alike that every other cell will do.
            if not (_has_neighbours(visible, x, y) and _has_neighbours(counts, x, y)):
                continue
            xx = xy = yy = right = down = 0.0
            for k in range(3):
                (f, fx, fy), (m, mx, my) = _value_and_rises(shown, x, y, k), _value_and_rises(mapped, x, y, k)
                xx, xy, yy = xx + fx * mx / 4, xy + (fx * my + fy * mx) / 8, yy + fy * my / 4
                right, down = right + (f * mx - m * fx) / 4, down + (f * my - m * fy) / 4
                product, frame_energy, map_energy = product + f * m, frame_energy + f * f, map_energy + m * m
            u, v = (x - centre_x) / RADIUS, (y - centre_y) / RADIUS
            along_x, along_y, patch = (1.0, 0.0, -v, u), (0.0, 1.0, u, v), y // PATCH * across + x // PATCH
            for i in range(4):
                pulls[patch, i] += right * along_x[i] + down * along_y[i]
                first, second = xx * along_x[i] + xy * along_y[i], xy * along_x[i] + yy * along_y[i]
                for j in range(4):
                    curvature[i, j] += first * along_x[j] + second * along_y[j]
            overlap += 2
    return curvature, pulls, product / math.sqrt(frame_energy * map_energy), overlap


@inlined
def _has_neighbours(known: Array, x: int, y: int) -> bool:
    return min(known[y, x - 1], known[y, x + 1], known[y - 1, x], known[y + 1, x]) > 0


@inlined
def _value_and_rises(cells: Array, x: int, y: int, k: int) -> tuple[float, float, float]:
    """Returns channel k of a cell, and how much it rises over two cells to the right and downward."""
    return cells[y, x, k], cells[y, x + 1, k] - cells[y, x - 1, k], cells[y + 1, x, k] - cells[y - 1, x, k]
