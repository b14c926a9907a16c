"""A stack of B-scans: layers, attenuation, speckle, refraction, the dimple, and the needle with its shadow.

Settings add what intraoperative scanners show: a falling noise floor, a mirror image and a bright inner retina.
"""

import math

import cv2
import numpy as np

from eyecell.core.kernels import inlined, kernel
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import dot, minus, plus
from eyecell.signals import OctVolume
from eyecell.sim import optics
from eyecell.sim.anatomy import RADIUS
from eyecell.sim.eye import EyeShape
from eyecell.sim.sensors.tissue_echoes import AXIAL_SIGMA, ILM, INDEX_RATIO, describe_tissue, echo_profiles, fill_echoes
from eyecell.sim.settings import ErrorSettings, SimulatedOctSettings
from eyecell.sim.world import Scene

SHAPE = (512, 11, 256)
SPACING = np.array([4e-6, 40e-6, 6.25e-6])
CUBE_SHAPE, CUBE_SPACING = (1024, 128, 512), np.array([2e-6, 23.4e-6, 5.86e-6])
"""Shape and spacing of the paper's volume, assuming that it covers 3 x 3 x 2 mm."""
AIM = np.array([0.6, 0.5, 0.72])
"""Where the aimed point lies in the volume, as fractions of x, y and z. The offset leaves room for the needle."""
DIMPLE_WIDTH = 120e-6
BEAM_OFFSETS = np.linspace(-6e-6, 6e-6, 5)
BEAM_WEIGHTS = np.array([0.1, 0.24, 0.32, 0.24, 0.1])
NEEDLE_ECHO = 10**3.5
MIRROR_SIGMA = 50e-6
COUNTS_PER_DECIBEL, NOISE_FLOOR = 4.0, 36.0
COUNTS_PER_NEPER = COUNTS_PER_DECIBEL * 10 / math.log(10)
FAR = 1e3
"""The hit distance of a ray that misses the tool, m."""
COUNTS_PER_OCTAVE = np.float32(COUNTS_PER_NEPER * math.log(2))
LOG_2 = np.array([1.4209, -0.5773, 0.1564], np.float32)


class SimulatedOct:
    def __init__(
        self,
        diameters: Array,
        rng: np.random.Generator,
        shape: tuple[int, int, int] = SHAPE,
        spacing: Array = SPACING,
        settings: SimulatedOctSettings | None = None,
        errors: ErrorSettings | None = None,
    ) -> None:
        self._rng, self._shape, self._spacing = rng, shape, spacing
        self._radii = diameters[:3] / 2
        errors = errors or ErrorSettings()
        self._error = spatial.from_twist(np.append(rng.normal(errors.oct_shift, 10e-6), errors.oct_turn))
        self._settings = settings = settings or SimulatedOctSettings()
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
        aimed, depth, eye = self._window if aimed is None else aimed, self._shape[0], scene.eye
        starts, directions = self._rays(self._error @ aimed, eye)
        ilm, rpe = eye.cast(starts, directions)
        surface = starts + ilm[:, None] * directions
        from_tip = np.sum((surface[:, :2] - scene.spine[0, :2]) ** 2, axis=1)
        ilm = ilm + scene.dimple * np.exp(-from_tip / (2 * DIMPLE_WIDTH**2))
        axis = spatial.unit(scene.spine[0] - scene.spine[2])
        hits = _first_hits(starts, directions, aimed[:3, 0].copy(), scene.spine[:3].copy(), axis, self._radii)
        start = self._rng.integers(self._speckle.size - depth * len(ilm))
        noise = np.s_[start : start + depth * len(ilm)]
        counts, speckle = self._vitreous[noise].reshape(-1, depth).copy(), self._speckle[noise].reshape(-1, depth)
        tissue = describe_tissue(eye.anatomy, eye.to_eye(surface), ilm, np.maximum(rpe - ilm, 50e-6))
        profiles = echo_profiles(eye.anatomy.settings.disease, self._settings.inner_retina)
        _draw_a_scans(counts, speckle, tissue, hits, profiles, self._spacing[0])
        if self._settings.mirror:
            _add_mirror(counts, speckle, hits, 10 ** (self._settings.mirror / 10), self._spacing[0])
        if self._settings.floor_fall:
            counts = cv2.add(counts, np.repeat(self._floor_offset, len(counts), axis=0))
        return OctVolume(scene.truth.stamp, cv2.transpose(counts).reshape(self._shape), self._spacing, aimed)

    def _rays(self, window: Array, eye: EyeShape) -> tuple[Array, Array]:
        """Returns the true start and direction of each A-scan, in `world`."""
        tops = spatial.apply(window, self._scans)
        if not eye.anatomy.settings.optics:
            return tops, np.tile(window[:3, 2], (len(tops), 1))
        tops, bottoms = (optics.rays(seen, eye.pose[:3, 3])[0] for seen in (tops, tops + 2e-3 * window[:3, 2]))
        return tops, (bottoms - tops) / np.linalg.norm(bottoms - tops, axis=1, keepdims=True)


@kernel
def _first_hits(starts: Array, rays: Array, across: Array, spine: Array, axis: Array, radii: Array) -> Array:
    """Returns the depth at which each ray hits the tool, or FAR. The tool is three cylinders that end at `spine`."""
    hits = np.full((len(starts), len(BEAM_OFFSETS)), FAR)
    for scan in range(len(starts)):
        cosine = dot(rays[scan], axis)
        sin_squared = max(1 - cosine**2, 1e-9)
        for ray in range(len(BEAM_OFFSETS)):
            for part in range(len(radii)):
                offset = minus(plus(starts[scan], across, BEAM_OFFSETS[ray]), spine[part])
                along = dot(offset, axis)
                half = dot(offset, rays[scan]) - along * cosine
                discriminant = half**2 - sin_squared * (dot(offset, offset) - along**2 - radii[part] ** 2)
                if discriminant > 0:
                    distance = -(half + math.sqrt(discriminant)) / sin_squared
                    if along + distance * cosine <= 0:
                        hits[scan, ray] = min(hits[scan, ray], distance)
    return hits


@kernel
def _draw_a_scans(counts: Array, speckle: Array, tissue: Array, hits: Array, profiles: Array, dz: float) -> None:
    """Draws each A-scan's echoes into `counts`, which starts as empty vitreous. A ray ends at the needle."""
    depth, reach = counts.shape[1], round(6 * AXIAL_SIGMA / dz)
    clear, echo = np.empty(depth, np.float32), np.empty(depth, np.float32)
    for scan in range(len(tissue)):
        top, bottom = fill_echoes(clear, tissue[scan], profiles, dz)
        if hits[scan].min() == FAR:
            _to_counts(counts[scan, top:bottom], clear[top:bottom], speckle[scan, top:bottom])
            continue
        echo[:] = 0
        for ray in range(len(BEAM_WEIGHTS)):
            # Inside the retina the needle looks deeper than it is, and fades fast.
            buried = max(hits[scan, ray] - tissue[scan, ILM], 0.0)
            stop = hits[scan, ray] + buried * (INDEX_RATIO - 1)
            for z in range(top, min(bottom, math.ceil(stop / dz))):
                echo[z] += BEAM_WEIGHTS[ray] * clear[z]
            peak, centre = BEAM_WEIGHTS[ray] * NEEDLE_ECHO * math.exp(-buried / 30e-6), int(stop / dz)
            for z in range(max(centre - reach, 0), min(centre + reach + 1, depth)):
                echo[z] += peak * math.exp(-0.5 * ((z * dz - stop) / AXIAL_SIGMA) ** 2)
        _to_counts(counts[scan], echo, speckle[scan])


@inlined
def _to_counts(counts: Array, echo: Array, speckle: Array) -> None:
    """Takes the logarithm from the float's own bits and a cubic, to a 20th of a count, so that the loop vectorises."""
    for z in range(len(counts)):
        bits = np.float32(1 + echo[z]).view(np.int32)
        part = np.float32(np.int32(bits & 0x7FFFFF)) * np.float32(2.0**-23)
        octaves = np.float32(np.int32(bits >> 23) - 127) + part * (LOG_2[0] + part * (LOG_2[1] + part * LOG_2[2]))
        counts[z] = _to_count(COUNTS_PER_OCTAVE * octaves + np.float32(NOISE_FLOOR) + speckle[z])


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


def _speckle_bank(rng: np.random.Generator, volume: tuple[int, int, int]) -> Array:
    """Returns fully developed speckle in counts, for more than one volume, with grains of about two voxels."""
    shape = (volume[1] * volume[2] + SHAPE[1] * SHAPE[2], volume[0])
    power = sum(cv2.GaussianBlur(rng.standard_normal(shape, np.float32), (0, 0), 0.6) ** 2 for _ in range(2))
    return (COUNTS_PER_DECIBEL * 10 * np.log10(power / np.mean(power) + 1e-6)).astype(np.float32).ravel()
