"""A stomach's wall: a bent, folded tube that a slow wave runs along, and how a capsule's lamps light it. Metres."""

import math

import numpy as np
from scipy import ndimage

from eyecell.core.kernels import kernel
from eyecell.geometry.spatial import Array

HALF_LENGTH, BEND = 0.085, 3.0
"""The centre line is y = BEND x²."""
RADIUS, FOLDS = 0.04, 1.3e-3
"""At the widest, and the folds' RMS height."""
WAVE_HEIGHT, WAVE_LENGTH, WAVE_PERIOD = 1e-3, 0.06, 20.0
"""Peristalsis: its amplitude, and three waves a minute."""
CELL = 1e-3
CORNER = np.array([-0.1, -0.055, -0.055])
CELLS = (200, 125, 110)
NOISE_CELLS = 64
LAMPS = np.array([[4e-3, 3e-3, 0], [-4e-3, 3e-3, 0], [0, -5e-3, 0]])
"""Around the lens, in its optical frame."""
AMBIENT = 60.0
"""Light that the walls throw back, as a share of a lamp's at 1 m."""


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
        """From the wall as it is at each point's time; positive inside. It is exact to first order."""
        cells = ((points - CORNER) / CELL).T
        field = [ndimage.map_coordinates(self._field[..., k], cells, order=1, mode="nearest") for k in range(4)]
        wave = self._height * np.sin(math.tau * (points[:, 0] / WAVE_LENGTH - times / WAVE_PERIOD))
        return (field[0] - wave) / np.linalg.norm(field[1:], axis=0)

    def render(self, rays: Array, pose: Array, time: float, wetness: float) -> tuple[Array, Array]:
        """Linear BGR radiance and depth along the optical axis. `rays` are unit vectors, height x width x 3."""
        lamps = LAMPS @ pose[:3, :3].T + pose[:3, 3]
        world_rays = rays.reshape(-1, 3) @ pose[:3, :3].T
        ranges = _cast(self._field, world_rays, pose[:3, 3].copy(), time, self._height)
        points = pose[:3, 3] + world_rays * ranges[:, None]
        radiance = _shade(
            self._field, self._noise, points, world_rays, lamps, pose[:3, 2].copy(), time, self._height, wetness
        )
        return radiance.reshape(rays.shape), ranges.reshape(rays.shape[:2]) * rays[..., 2]


def _noise(rng: np.random.Generator, shape: tuple[int, ...], sigma: float | tuple[float, ...]) -> Array:
    noise = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), sigma, mode="wrap")
    return noise / noise.std()


@kernel
def _lookup(grid: Array, x: float, y: float, z: float, channel: int) -> float:
    i, j, k = int(x), int(y), int(z)
    total = 0.0
    for a in range(2):
        for b in range(2):
            low, high = grid[i + a, j + b, k, channel], grid[i + a, j + b, k + 1, channel]
            total += abs(1 - a - x + i) * abs(1 - b - y + j) * (low + (z - k) * (high - low))
    return total


@kernel
def _wall(field: Array, x: float, y: float, z: float, channel: int) -> float:
    return _lookup(field, (x - CORNER[0]) / CELL, (y - CORNER[1]) / CELL, (z - CORNER[2]) / CELL, channel)


@kernel
def _pattern(noise: Array, x: float, y: float, z: float, cell: float, channel: int) -> float:
    return _lookup(
        noise, (x + 1) / cell % NOISE_CELLS, (y + 1) / cell % NOISE_CELLS, (z + 1) / cell % NOISE_CELLS, channel
    )


@kernel
def _phase(x: float, time: float) -> float:
    return math.tau * (x / WAVE_LENGTH - time / WAVE_PERIOD)


@kernel
def _cast(field: Array, rays: Array, origin: Array, time: float, height: float) -> Array:
    """Sphere tracing."""
    ranges = np.empty(len(rays))
    for index in range(len(rays)):
        reach = 0.0
        for _ in range(80):
            x, y, z = (
                origin[0] + reach * rays[index, 0],
                origin[1] + reach * rays[index, 1],
                origin[2] + reach * rays[index, 2],
            )
            gap = _wall(field, x, y, z, 0)
            gap -= height * (math.sin(_phase(x, time)) if gap < 3 * height else 1.0)
            reach += 0.9 * gap
            if abs(gap) < 1e-5:
                break
        ranges[index] = reach
    return ranges


@kernel
def _shade(
    field: Array,
    noise: Array,
    points: Array,
    rays: Array,
    lamps: Array,
    axis: Array,
    time: float,
    height: float,
    wetness: float,
) -> Array:
    radiance, normal, film = np.empty((len(points), 3), np.float32), np.empty(3), np.empty(3)
    for index in range(len(points)):
        x, y, z = points[index, 0], points[index, 1], points[index, 2]
        for k in range(3):
            normal[k] = _wall(field, x, y, z, k + 1)
        # The tissue's markings ride on the wave.
        lift = height * math.sin(_phase(x, time)) / (normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2)
        a, b, c = x - lift * normal[0], y - lift * normal[1], z - lift * normal[2]
        normal[0] -= height * math.tau / WAVE_LENGTH * math.cos(_phase(x, time))
        size = math.sqrt(normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2)
        for k in range(3):
            normal[k] /= size
            film[k] = normal[k] + 0.07 * _pattern(noise, a, b, c, 3.1e-4, k)
        diffuse, gloss = _light(points[index], normal, film, rays[index], lamps, axis)
        patches, grain = _pattern(noise, a, b, c, 2.9e-3, 0), _pattern(noise, a, b, c, 2.3e-4, 3)
        veins = math.exp(-((_pattern(noise, a, b, c, 1.13e-3, 1) / 0.14) ** 2))
        blood = 0.1 * patches + 0.06 * grain + 0.3 * veins / (1 + math.exp(-2 * _pattern(noise, a, b, c, 1.9e-3, 2)))
        for k, (albedo, absorption) in enumerate(((0.17, 0.9), (0.23, 1.0), (0.75, 0.35))):
            radiance[index, k] = albedo * math.exp(-absorption * blood) * diffuse + wetness * gloss
    return radiance


@kernel
def _light(point: Array, normal: Array, film: Array, ray: Array, lamps: Array, axis: Array) -> tuple[float, float]:
    """Lambert's and Blinn's terms, for lamps whose beams fall off with the cosine."""
    diffuse, gloss = AMBIENT, 0.0
    for lamp in range(len(lamps)):
        x, y, z = lamps[lamp, 0] - point[0], lamps[lamp, 1] - point[1], lamps[lamp, 2] - point[2]
        reach = math.sqrt(x * x + y * y + z * z)
        x, y, z = x / reach, y / reach, z / reach
        power = max(-(x * axis[0] + y * axis[1] + z * axis[2]), 0.0) / reach**2 / len(lamps)
        diffuse += power * max(x * normal[0] + y * normal[1] + z * normal[2], 0.0)
        x, y, z = x - ray[0], y - ray[1], z - ray[2]
        facing = (x * film[0] + y * film[1] + z * film[2]) ** 2 / (x * x + y * y + z * z)
        gloss += power * math.exp(300 * (facing / (film[0] ** 2 + film[1] ** 2 + film[2] ** 2) - 1))
    return diffuse, gloss
