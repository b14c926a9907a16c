"""A capsule camera that moves through the simulated stomach. Each image comes with its true pose and depth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.lens import Lens
from eyecell.geometry.spatial import Array
from eyecell.sim.stomach import WAVE_HEIGHT, Stomach, centre_line

RATE = 20.0
LENS = Lens((320, 240), np.array([150.0, 150.0, 159.5, 119.5]))
GAMMA, MID_GREY = 2.2, 0.16


@dataclass(frozen=True)
class Route:
    seconds: float
    sweeps: float
    """Number of trips along the stomach and back."""
    turns: float
    """Number of turns of the view about the stomach's long axis."""
    shake: float
    """Amplitude of the shaking, rad. It also shifts the capsule by 20 mm per rad."""
    wetness: float = 1.0
    noise: float = 1.5
    """Standard deviation of the image noise, in grey levels."""
    exposure: float = 0.0
    """Exposure time, which causes motion blur, s."""


ROUTES = {
    "slow": Route(15, 0.5, 0.25, 0.01),
    "loopy": Route(30, 3, 2, 0.03),
    "fast": Route(15, 3, 2, 0.08, wetness=4.0, noise=3.0, exposure=0.01),
}


class Shot(NamedTuple):
    stamp: float
    image: Array
    pose: Array
    """stomach_from_camera, with the camera's optical axes."""
    depth: Array


class Capsule:
    def __init__(self, route: str = "loopy", seed: int = 0, wave_height: float = WAVE_HEIGHT) -> None:
        self.route, self._rng = ROUTES[route], np.random.default_rng(seed)
        self.stomach = Stomach(self._rng, wave_height)
        self.count = round(self.route.seconds * RATE)
        self._start, self._phases = self._rng.uniform(0, math.tau), self._rng.uniform(0, math.tau, (2, 6))
        self._frequencies = self._rng.uniform([[0.3], [1.0]], [[0.6], [1.6]], (2, 6))
        rays = LENS.rays()
        self._rays, self._gain = rays / np.linalg.norm(rays, axis=2, keepdims=True), 0.0

    def pose(self, time: float) -> Array:
        route = self.route
        sweep, turn = math.tau * route.sweeps * time / route.seconds, math.tau * route.turns * time / route.seconds
        outward = np.array([0, math.cos(turn + self._start), math.sin(turn + self._start)])
        position = centre_line(-0.035 * math.cos(sweep)) + (0.009 + 0.004 * math.sin(1.7 * sweep)) * outward
        ahead = spatial.unit(outward + np.array([0.35 * math.sin(0.8 * sweep + 1), 0, 0]))
        right = spatial.unit(spatial.across(np.array([1.0, 0, 0]), ahead))
        shake = route.shake * np.array([1, 0.4]) @ np.sin(math.tau * self._frequencies * time + self._phases)
        roll = np.array([0, 0, 0.5 * math.sin(0.6 * sweep)])
        steady = spatial.transform(position, np.column_stack([right, spatial.cross(ahead, right), ahead]))
        return steady @ spatial.transform(0.02 * shake[:3], spatial.rotation_about(shake[3:] + roll))

    def render(self, time: float) -> Shot:
        """Renders the image at `time`, with vignetting, an automatic exposure that lags, blur, gamma and noise."""
        route = self.route
        times = time + route.exposure * np.array([0, -1 / 3, 1 / 3] if route.exposure else [0])
        renders = [self.stomach.render(self._rays, self.pose(t), t, route.wetness) for t in times]
        radiance = np.mean([render[0] for render in renders], axis=0) * self._rays[..., 2:].astype(np.float32)
        wanted = MID_GREY / float(np.median(radiance[::4, ::4, 1]))
        self._gain = self._gain + 0.2 * (wanted - self._gain) if self._gain else wanted
        image = 255 * cv2.pow(cv2.GaussianBlur(self._gain * radiance, (0, 0), 0.7), 1 / GAMMA)
        image += route.noise * self._rng.standard_normal(image.shape, np.float32)
        image = np.clip(image + 0.5, 0, 255).astype(np.uint8)
        return Shot(time, image, self.pose(time), renders[0][1].astype(np.float32))

    def shots(self) -> Iterator[Shot]:
        return (self.render(index / RATE) for index in range(self.count))
