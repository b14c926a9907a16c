"""A stack of B-scans: layers, attenuation, speckle, refraction, the dimple, and the needle with its shadow."""

import math

import cv2
import numpy as np
from numba import njit
from scipy.ndimage import gaussian_filter1d

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.signals import OctVolume
from eyecell.sim.eye import RADIUS
from eyecell.sim.world import Scene

SHAPE = (512, 11, 256)
SPACING = np.array([4e-6, 40e-6, 6.25e-6])
CUBE_SHAPE, CUBE_SPACING = (1024, 128, 512), np.array([2e-6, 23.4e-6, 5.86e-6])
"""The paper's, on the assumption that it covers 3 x 3 x 2 mm."""
AIM = np.array([0.6, 0.5, 0.72])
"""Where the point aimed at lies along x, y and z: low and far along, to leave room for the needle."""
INDEX_RATIO = 1.38 / 1.336
"""Retina to vitreous."""
DIMPLE_WIDTH = 120e-6
BEAM_OFFSETS = np.linspace(-6e-6, 6e-6, 5)
BEAM_WEIGHTS = np.array([0.1, 0.24, 0.32, 0.24, 0.1])
NEEDLE_ECHO = 10**3.5
AXIAL_SIGMA = 4e-6
COUNTS_PER_DECIBEL, NOISE_FLOOR = 4.0, 36.0
LAYERS = [(0.0, 25), (0.1, 17), (0.33, 11), (0.45, 17), (0.55, 9), (0.82, 22), (0.87, 13), (1.0, 30), (1.11, 18)]
"""Where each starts, from 0 at the ILM to 1 at the RPE, and its echo above the noise floor in dB."""
PROFILE_START, PROFILE_STEP = -0.2, 0.002


class SimulatedOct:
    def __init__(
        self, diameters: Array, rng: np.random.Generator, shape: tuple[int, int, int] = SHAPE, spacing: Array = SPACING
    ) -> None:
        self._rng, self._shape, self._spacing = rng, shape, spacing
        self._radii = diameters[:3] / 2
        self._offset = rng.normal(0, 10e-6, 3)
        self._profile = _tissue_profile()
        self._speckle = _speckle_bank(rng, shape)
        self.aim(spatial.from_rpy((0, 0, -RADIUS), (math.pi, 0, math.pi)))

    def aim(self, pose: Array) -> None:
        """Scan around the origin of `pose`, with B-scans along its x axis. The beam always points down."""
        heading = math.atan2(pose[1, 0], pose[0, 0])
        self._window = spatial.from_rpy(pose[:3, 3], (math.pi, 0, heading)) @ spatial.transform(
            -AIM * (np.array(self._shape) - 1)[::-1] * self._spacing[::-1]
        )

    def render(self, scene: Scene) -> OctVolume:
        window, shape, spacing = spatial.transform(self._offset) @ self._window, self._shape, self._spacing
        y, x = np.indices(shape[1:]) * spacing[1:, None, None]
        top = spatial.apply(window, np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]))
        ilm, rpe = (window[2, 3] - z for z in scene.eye.layers(top[:, 0], top[:, 1]))
        from_tip = np.sum((top[:, :2] - scene.spine[0, :2]) ** 2, axis=1)
        ilm = ilm + scene.dimple * np.exp(-from_tip / (2 * DIMPLE_WIDTH**2))
        spine = spatial.apply(spatial.invert(window), scene.spine[:3])
        hits = _first_hits(x.reshape(-1, 1) + BEAM_OFFSETS, y.reshape(-1, 1), spine, self._radii)
        echo = _trace(ilm, np.maximum(rpe - ilm, 50e-6) * INDEX_RATIO, hits, self._profile, shape[0], spacing[0])
        start = self._rng.integers(self._speckle.size - echo.size)
        speckle = self._speckle[start : start + echo.size].reshape(echo.shape)
        counts = cv2.addWeighted(
            cv2.log(echo), COUNTS_PER_DECIBEL * 10 / math.log(10), speckle, 1, NOISE_FLOOR, dtype=cv2.CV_8U
        )
        return OctVolume(scene.truth.stamp, cv2.transpose(counts).reshape(shape), spacing, self._window)


def _first_hits(x: Array, y: Array, spine: Array, radii: Array) -> Array:
    """The depth at which each ray meets the tool: three coaxial cylinders that end at `spine`. Else infinity."""
    axis = spatial.unit(spine[0] - spine[2])
    hits = np.full(x.shape, np.inf)
    lean = max(1 - axis[2] ** 2, 1e-9)
    for end, radius in zip(spine, radii, strict=True):
        dx, dy = x - end[0], y - end[1]
        along = dx * axis[0] + dy * axis[1]
        discriminant = (along * axis[2]) ** 2 - lean * (dx**2 + dy**2 - along**2 - radius**2)
        dz = (along * axis[2] - np.sqrt(np.maximum(discriminant, 0))) / lean
        hit = (discriminant > 0) & (along + dz * axis[2] <= 0)
        hits = np.where(hit, np.minimum(hits, end[2] + dz), hits)
    return hits


@njit(cache=True)
def _trace(ilm: Array, thickness: Array, hits: Array, profile: Array, depth: int, dz: float) -> Array:
    """Mean echo of each A-scan, with the noise floor at 1. A ray sees tissue down to where it meets the needle."""
    echo, reach = np.ones((len(ilm), depth), np.float32), round(6 * AXIAL_SIGMA / dz)
    for scan in range(len(ilm)):
        # Inside the retina the needle looks deeper than it is, and fades fast.
        buried = np.maximum(hits[scan] - ilm[scan], 0.0)
        stops = hits[scan] + buried * (INDEX_RATIO - 1)
        for z in range(max(int(ilm[scan] / dz) - reach, 0), depth):
            index = ((z * dz - ilm[scan]) / thickness[scan] - PROFILE_START) / PROFILE_STEP
            if 0 <= index < len(profile):
                for ray in range(len(stops)):
                    echo[scan, z] += BEAM_WEIGHTS[ray] * profile[int(index)] * (z * dz < stops[ray])
        for ray in range(len(stops)):
            if np.isfinite(stops[ray]):
                peak, centre = BEAM_WEIGHTS[ray] * NEEDLE_ECHO * math.exp(-buried[ray] / 30e-6), int(stops[ray] / dz)
                for z in range(max(centre - reach, 0), min(centre + reach + 1, depth)):
                    echo[scan, z] += peak * math.exp(-0.5 * ((z * dz - stops[ray]) / AXIAL_SIGMA) ** 2)
    return echo


def _tissue_profile() -> Array:
    depth = np.arange(PROFILE_START, 3.0, PROFILE_STEP)
    starts, decibels = np.array(LAYERS).T
    attenuation = 3 * depth + 12 * np.maximum(depth - 1.11, 0)
    echo = 10 ** ((decibels[np.searchsorted(starts, depth, side="right") - 1] - attenuation) / 10) * (depth >= 0)
    return gaussian_filter1d(echo, AXIAL_SIGMA / 250e-6 / PROFILE_STEP).astype(np.float32)


def _speckle_bank(rng: np.random.Generator, volume: tuple[int, int, int]) -> Array:
    """Fully developed speckle in counts, a volume's worth and some to spare, with grains of about two voxels."""
    shape = (volume[1] * volume[2] + SHAPE[1] * SHAPE[2], volume[0])
    power = sum(cv2.GaussianBlur(rng.standard_normal(shape, np.float32), (0, 0), 0.6) ** 2 for _ in range(2))
    return (COUNTS_PER_DECIBEL * 10 * np.log10(power / np.mean(power) + 1e-6)).astype(np.float32).ravel()
