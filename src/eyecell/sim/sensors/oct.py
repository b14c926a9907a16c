"""A stack of B-scans: layers, attenuation, speckle, refraction, the dimple, and the needle with its shadow.

Settings add what intraoperative scanners show: a falling noise floor, a mirror image and a bright inner retina.
"""

import math

import cv2
import numpy as np

from eyecell.core.kernels import inlined, kernel
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.signals import OctVolume
from eyecell.sim.eye import RADIUS
from eyecell.sim.settings import SimulatedOctSettings
from eyecell.sim.world import Scene

SHAPE = (512, 11, 256)
SPACING = np.array([4e-6, 40e-6, 6.25e-6])
CUBE_SHAPE, CUBE_SPACING = (1024, 128, 512), np.array([2e-6, 23.4e-6, 5.86e-6])
"""Shape and spacing of the paper's volume, assuming that it covers 3 x 3 x 2 mm."""
AIM = np.array([0.6, 0.5, 0.72])
"""Where the aimed point lies in the volume, as fractions of x, y and z. The offset leaves room for the needle."""
INDEX_RATIO = 1.38 / 1.336
"""Ratio of the refractive indices of the retina and the vitreous."""
DIMPLE_WIDTH = 120e-6
BEAM_OFFSETS = np.linspace(-6e-6, 6e-6, 5)
BEAM_WEIGHTS = np.array([0.1, 0.24, 0.32, 0.24, 0.1])
NEEDLE_ECHO = 10**3.5
AXIAL_SIGMA, MIRROR_SIGMA = 4e-6, 50e-6
COUNTS_PER_DECIBEL, NOISE_FLOOR = 4.0, 36.0
COUNTS_PER_NEPER = COUNTS_PER_DECIBEL * 10 / math.log(10)
FAR = 1e3
"""The hit distance of a ray that misses the tool, m."""
LAYERS = [(0.0, 25), (0.1, 17), (0.33, 11), (0.45, 17), (0.55, 9), (0.82, 22), (0.87, 13), (1.0, 30), (1.11, 18)]
"""For each retinal layer: its start, from 0 at the ILM to 1 at the RPE, and its echo above the noise floor in dB."""
PHOTORECEPTORS = 0.82
PROFILE_START, PROFILE_STEP = -0.2, 0.002


class SimulatedOct:
    def __init__(
        self,
        diameters: Array,
        rng: np.random.Generator,
        shape: tuple[int, int, int] = SHAPE,
        spacing: Array = SPACING,
        settings: SimulatedOctSettings | None = None,
    ) -> None:
        self._rng, self._shape, self._spacing = rng, shape, spacing
        self._radii = diameters[:3] / 2
        self._offset = rng.normal(0, 10e-6, 3)
        self._settings = settings = settings or SimulatedOctSettings()
        self._profile = _tissue_profile(settings.inner_retina)
        # The top is raised, and not the bottom lowered, so that no more of the noise is cut off at 0.
        fall = COUNTS_PER_DECIBEL * settings.floor_fall * spacing[0] * np.arange(shape[0])[::-1]
        self._floor_offset = np.rint(fall).clip(0, 255).astype(np.uint8)[None]
        self._speckle = _speckle_bank(rng, shape)
        self._vitreous = np.clip(np.rint(self._speckle + NOISE_FLOOR), 0, 255).astype(np.uint8)
        y, x = (np.indices(shape[1:]) * spacing[1:, None, None]).reshape(2, -1)
        self._scans = np.column_stack([x, y, np.zeros(len(x))])
        self.aim(spatial.from_rpy((0, 0, -RADIUS), (math.pi, 0, math.pi)))

    def aim(self, pose: Array) -> None:
        """Aims the scan at the origin of `pose`, with B-scans along its x axis. The beam always points down."""
        heading = math.atan2(pose[1, 0], pose[0, 0])
        corner = -AIM * (np.array(self._shape) - 1)[::-1] * self._spacing[::-1]
        self._window = spatial.from_rpy(pose[:3, 3], (math.pi, 0, heading)) @ spatial.transform(corner)

    @property
    def window(self) -> Array:
        """world_from_oct of the next scan."""
        return self._window

    def render(self, scene: Scene, aimed: Array | None = None) -> OctVolume:
        """Returns a volume of the scene. `aimed` is an earlier value of `window`, to use instead of the current one."""
        aimed = self._window if aimed is None else aimed
        window, depth = spatial.transform(self._offset) @ aimed, self._shape[0]
        x, y, _ = spatial.apply(window, self._scans).T.copy()
        ilm, rpe = (window[2, 3] - z for z in scene.eye.layers(x, y))
        from_tip = (x - scene.spine[0, 0]) ** 2 + (y - scene.spine[0, 1]) ** 2
        ilm = ilm + scene.dimple * np.exp(-from_tip / (2 * DIMPLE_WIDTH**2))
        spine = spatial.apply(spatial.invert(window), scene.spine[:3])
        hits = _first_hits(self._scans, spine, spatial.unit(spine[0] - spine[2]), self._radii)
        start = self._rng.integers(self._speckle.size - depth * len(x))
        noise = np.s_[start : start + depth * len(x)]
        counts, speckle = self._vitreous[noise].reshape(-1, depth).copy(), self._speckle[noise].reshape(-1, depth)
        optical_thickness = np.maximum(rpe - ilm, 50e-6) * INDEX_RATIO
        _draw_a_scans(counts, speckle, ilm, optical_thickness, hits, self._profile, self._spacing[0])
        if self._settings.mirror:
            _add_mirror(counts, speckle, hits, 10 ** (self._settings.mirror / 10), self._spacing[0])
        if self._settings.floor_fall:
            counts = cv2.add(counts, np.repeat(self._floor_offset, len(counts), axis=0))
        return OctVolume(scene.truth.stamp, cv2.transpose(counts).reshape(self._shape), self._spacing, aimed)


@kernel
def _first_hits(scans: Array, spine: Array, axis: Array, radii: Array) -> Array:
    """Returns the depth at which each ray hits the tool, or FAR. The tool is three cylinders that end at `spine`."""
    hits, sin_squared = np.full((len(scans), len(BEAM_OFFSETS)), FAR), max(1 - axis[2] ** 2, 1e-9)
    for scan in range(len(scans)):
        for ray in range(len(BEAM_OFFSETS)):
            for part in range(len(radii)):
                dx, dy = scans[scan, 0] + BEAM_OFFSETS[ray] - spine[part, 0], scans[scan, 1] - spine[part, 1]
                along = dx * axis[0] + dy * axis[1]
                discriminant = (along * axis[2]) ** 2 - sin_squared * (dx**2 + dy**2 - along**2 - radii[part] ** 2)
                if discriminant > 0:
                    dz = (along * axis[2] - math.sqrt(discriminant)) / sin_squared
                    if along + dz * axis[2] <= 0:
                        hits[scan, ray] = min(hits[scan, ray], spine[part, 2] + dz)
    return hits


@kernel
def _draw_a_scans(
    counts: Array, speckle: Array, ilm: Array, thickness: Array, hits: Array, profile: Array, dz: float
) -> None:
    """Draws each A-scan's echoes into `counts`, which starts as empty vitreous. A ray ends at the needle."""
    depth, reach = counts.shape[1], round(6 * AXIAL_SIGMA / dz)
    levels, echo = (COUNTS_PER_NEPER * np.log1p(profile) + NOISE_FLOOR).astype(np.float32), np.empty(depth)
    for scan in range(len(ilm)):
        first, rate = (-ilm[scan] / thickness[scan] - PROFILE_START) / PROFILE_STEP, dz / thickness[scan] / PROFILE_STEP
        top = max(int(ilm[scan] / dz) - reach, math.ceil(-first / rate), 0)
        bottom = min(math.ceil((len(profile) - 1 - first) / rate), depth)
        if hits[scan].min() == FAR:
            row, noise, start = counts[scan, top:bottom], speckle[scan, top:bottom], first + top * rate
            for k in range(len(row)):
                row[k] = _to_count(levels[np.uint32(np.int32(start + k * rate))] + noise[k])
            continue
        echo[:] = 0
        for ray in range(len(BEAM_WEIGHTS)):
            # Inside the retina the needle looks deeper than it is, and fades fast.
            buried = max(hits[scan, ray] - ilm[scan], 0.0)
            stop = hits[scan, ray] + buried * (INDEX_RATIO - 1)
            for z in range(top, min(bottom, math.ceil(stop / dz))):
                echo[z] += BEAM_WEIGHTS[ray] * profile[np.uint32(first + z * rate)]
            peak, centre = BEAM_WEIGHTS[ray] * NEEDLE_ECHO * math.exp(-buried / 30e-6), int(stop / dz)
            for z in range(max(centre - reach, 0), min(centre + reach + 1, depth)):
                echo[z] += peak * math.exp(-0.5 * ((z * dz - stop) / AXIAL_SIGMA) ** 2)
        for z in range(depth):
            if echo[z]:
                counts[scan, z] = _to_count(COUNTS_PER_NEPER * math.log(1 + echo[z]) + NOISE_FLOOR + speckle[scan, z])


@kernel
def _add_mirror(counts: Array, speckle: Array, hits: Array, peak: float, dz: float) -> None:
    """Adds the mirror image of what the rays hit above the top of the scan, blurred by dispersion."""
    reach = round(4 * MIRROR_SIGMA / dz)
    for scan in range(len(hits)):
        share = height = 0.0
        for ray in range(len(BEAM_WEIGHTS)):
            if hits[scan, ray] < 0:
                share, height = share + BEAM_WEIGHTS[ray], height - BEAM_WEIGHTS[ray] * hits[scan, ray]
        if not share:
            continue
        centre = height / share
        for z in range(max(int(centre / dz) - reach, 0), min(int(centre / dz) + reach, counts.shape[1])):
            echo = share * peak * math.exp(-0.5 * ((z * dz - centre) / MIRROR_SIGMA) ** 2)
            level = _to_count(COUNTS_PER_NEPER * math.log(1 + echo) + NOISE_FLOOR + speckle[scan, z])
            counts[scan, z] = max(counts[scan, z], level)


@inlined
def _to_count(level: float) -> np.int32:
    return np.int32(min(max(np.float32(level), np.float32(0)), np.float32(255)) + np.float32(0.5))


def _tissue_profile(inner_gain: float) -> Array:
    depth = np.arange(PROFILE_START, 3.0, PROFILE_STEP)
    starts, decibels = np.array(LAYERS).T
    decibels = decibels + inner_gain * (starts < PHOTORECEPTORS)
    attenuation = 3 * depth + 12 * np.maximum(depth - 1.11, 0)
    echo = 10 ** ((decibels[np.searchsorted(starts, depth, side="right") - 1] - attenuation) / 10) * (depth >= 0)
    blur = AXIAL_SIGMA / 250e-6 / PROFILE_STEP
    return cv2.GaussianBlur(echo[None], (0, 0), blur, borderType=cv2.BORDER_REFLECT)[0].astype(np.float32)


def _speckle_bank(rng: np.random.Generator, volume: tuple[int, int, int]) -> Array:
    """Returns fully developed speckle in counts, for more than one volume, with grains of about two voxels."""
    shape = (volume[1] * volume[2] + SHAPE[1] * SHAPE[2], volume[0])
    power = sum(cv2.GaussianBlur(rng.standard_normal(shape, np.float32), (0, 0), 0.6) ** 2 for _ in range(2))
    return (COUNTS_PER_DECIBEL * 10 * np.log10(power / np.mean(power) + 1e-6)).astype(np.float32).ravel()
