"""A stomach's wall, lit by a capsule's lamps: a bent, folded tube with a slow wave along it. Lengths are in m."""

import math

import numpy as np
from scipy import ndimage

from eyecell.core.kernels import kernel
from eyecell.geometry.spatial import Array

HALF_LENGTH, BEND = 0.085, 3.0
"""Half the stomach's length, and the curvature of its centre line y = BEND x²."""
RADIUS, FOLDS = 0.04, 1.3e-3
"""The stomach's largest radius, and the RMS height of its folds."""
WAVE_HEIGHT, WAVE_LENGTH, WAVE_PERIOD = 1e-3, 0.06, 20.0
"""Amplitude, wavelength and period (s) of the peristalsis: three waves a minute."""
CELL = 1e-3
CORNER = np.array([-0.1, -0.055, -0.055])
CELLS = (200, 125, 110)
NOISE_CELLS = 64
LAMPS = np.array([[4e-3, 3e-3, 0], [-4e-3, 3e-3, 0], [0, -5e-3, 0]])
"""Positions of the lamps around the lens, in its optical frame."""
AMBIENT = 60.0
"""Light reflected by the walls, as a multiple of a lamp's light at 1 m."""


def centre_line(x: float) -> Array:
    return np.array([x, BEND * x**2, 0.0])


class Stomach:
    def __init__(self, rng: np.random.Generator, wave_height: float = WAVE_HEIGHT) -> None:
        self._height = wave_height
        x, y, z = np.meshgrid(*(CORNER[k] + CELL * np.arange(CELLS[k]) for k in range(3)), indexing="ij", sparse=True)
        smooth = RADIUS * (1 - np.sqrt((x / HALF_LENGTH) ** 2 + ((y - BEND * x**2) ** 2 + z**2) / RADIUS**2))
        inside = smooth + FOLDS * _noise(rng, CELLS, (10, 3.5, 3.5))
        self._field = np.stack([inside, *np.gradient(inside, CELL)], axis=-1).astype(np.float32)
        patterns = [_noise(rng, (NOISE_CELLS,) * 3, 2.0) for _ in range(4)]
        self._noise = np.pad(np.stack(patterns, axis=-1), [(0, 1)] * 3 + [(0, 0)], "wrap").astype(np.float32)

    def distance(self, points: Array, times: Array | float) -> Array:
        """Returns each point's distance from the wall at its time, positive inside. It is exact to first order."""
        cells = ((points - CORNER) / CELL).T
        field = [ndimage.map_coordinates(self._field[..., k], cells, order=1, mode="nearest") for k in range(4)]
        wave = self._height * np.sin(math.tau * (points[:, 0] / WAVE_LENGTH - times / WAVE_PERIOD))
        return (field[0] - wave) / np.linalg.norm(field[1:], axis=0)

    def render(self, rays: Array, pose: Array, time: float, wetness: float) -> tuple[Array, Array]:
        """Returns linear BGR radiance and depth along the optical axis, for an image of unit `rays` (h x w x 3)."""
        lamps = LAMPS @ pose[:3, :3].T + pose[:3, 3]
        world_rays = rays.reshape(-1, 3) @ pose[:3, :3].T
        ranges = _cast_rays(self._field, world_rays, pose[:3, 3].copy(), time, self._height)
        points = pose[:3, 3] + world_rays * ranges[:, None]
        axis, wave = pose[:3, 2].copy(), (time, self._height)
        radiance = _shade(self._field, self._noise, points, world_rays, lamps, axis, wave, wetness)
        return radiance.reshape(rays.shape), ranges.reshape(rays.shape[:2]) * rays[..., 2]


def _noise(rng: np.random.Generator, shape: tuple[int, ...], sigma: float | tuple[float, ...]) -> Array:
    noise = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), sigma, mode="wrap")
    return noise / noise.std()


@kernel
def _interpolate(grid: Array, x: float, y: float, z: float, channel: int) -> float:
    i, j, k = int(x), int(y), int(z)
    total = 0.0
    for a in range(2):
        for b in range(2):
            low, high = grid[i + a, j + b, k, channel], grid[i + a, j + b, k + 1, channel]
            total += abs(1 - a - x + i) * abs(1 - b - y + j) * (low + (z - k) * (high - low))
    return total


@kernel
def _wall(field: Array, x: float, y: float, z: float, channel: int) -> float:
    return _interpolate(field, (x - CORNER[0]) / CELL, (y - CORNER[1]) / CELL, (z - CORNER[2]) / CELL, channel)


@kernel
def _pattern(noise: Array, x: float, y: float, z: float, cell: float, channel: int) -> float:
    i, j, k = (x + 1) / cell % NOISE_CELLS, (y + 1) / cell % NOISE_CELLS, (z + 1) / cell % NOISE_CELLS
    return _interpolate(noise, i, j, k, channel)


@kernel
def _wave_phase(x: float, time: float) -> float:
    return math.tau * (x / WAVE_LENGTH - time / WAVE_PERIOD)


@kernel
def _cast_rays(field: Array, rays: Array, origin: Array, time: float, height: float) -> Array:
    """Returns the distance to the wall along each ray, by sphere tracing."""
    ranges = np.empty(len(rays))
    for index in range(len(rays)):
        distance = 0.0
        for _ in range(80):
            x = origin[0] + distance * rays[index, 0]
            y = origin[1] + distance * rays[index, 1]
            z = origin[2] + distance * rays[index, 2]
            gap = _wall(field, x, y, z, 0)
            gap -= height * (math.sin(_wave_phase(x, time)) if gap < 3 * height else 1.0)
            distance += 0.9 * gap
            if abs(gap) < 1e-5:
                break
        ranges[index] = distance
    return ranges


@kernel
def _shade(
    field: Array, noise: Array, points: Array, rays: Array, lamps: Array, axis: Array, wave: tuple, wetness: float
) -> Array:
    time, height = wave
    # `wet` is the normal of the liquid film on the wall, which gives the glare.
    radiance, normal, wet = np.empty((len(points), 3), np.float32), np.empty(3), np.empty(3)
    for index in range(len(points)):
        x, y, z = points[index, 0], points[index, 1], points[index, 2]
        for k in range(3):
            normal[k] = _wall(field, x, y, z, k + 1)
        # The tissue's texture moves with the wave.
        lift = height * math.sin(_wave_phase(x, time)) / (normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2)
        a, b, c = x - lift * normal[0], y - lift * normal[1], z - lift * normal[2]
        normal[0] -= height * math.tau / WAVE_LENGTH * math.cos(_wave_phase(x, time))
        size = math.sqrt(normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2)
        for k in range(3):
            normal[k] /= size
            wet[k] = normal[k] + 0.07 * _pattern(noise, a, b, c, 3.1e-4, k)
        diffuse, specular = _light(points[index], normal, wet, rays[index], lamps, axis)
        patches, grain = _pattern(noise, a, b, c, 2.9e-3, 0), _pattern(noise, a, b, c, 2.3e-4, 3)
        veins = math.exp(-((_pattern(noise, a, b, c, 1.13e-3, 1) / 0.14) ** 2))
        blood = 0.1 * patches + 0.06 * grain + 0.3 * veins / (1 + math.exp(-2 * _pattern(noise, a, b, c, 1.9e-3, 2)))
        for k, (albedo, absorption) in enumerate(((0.17, 0.9), (0.23, 1.0), (0.75, 0.35))):
            radiance[index, k] = albedo * math.exp(-absorption * blood) * diffuse + wetness * specular
    return radiance


@kernel
def _light(point: Array, normal: Array, wet: Array, ray: Array, lamps: Array, axis: Array) -> tuple[float, float]:
    """Returns the diffuse (Lambert) and specular (Blinn) light, for lamps whose beams fall off with the cosine."""
    diffuse, specular = AMBIENT, 0.0
    for lamp in range(len(lamps)):
        x, y, z = lamps[lamp, 0] - point[0], lamps[lamp, 1] - point[1], lamps[lamp, 2] - point[2]
        distance = math.sqrt(x * x + y * y + z * z)
        x, y, z = x / distance, y / distance, z / distance
        power = max(-(x * axis[0] + y * axis[1] + z * axis[2]), 0.0) / distance**2 / len(lamps)
        diffuse += power * max(x * normal[0] + y * normal[1] + z * normal[2], 0.0)
        x, y, z = x - ray[0], y - ray[1], z - ray[2]
        facing = (x * wet[0] + y * wet[1] + z * wet[2]) ** 2 / (x * x + y * y + z * z)
        specular += power * math.exp(300 * (facing / (wet[0] ** 2 + wet[1] ** 2 + wet[2] ** 2) - 1))
    return diffuse, specular
