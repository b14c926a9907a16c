"""Drawn vessel trees on drawn tissue, so that the network meets more than six photographs' worth of shapes."""

import math

import cv2
import numpy as np

from eyecell.geometry.spatial import Array

SIDE = 1536
STEP = 4.0


def smooth_noise(rng: np.random.Generator, side: int, sigma: float) -> Array:
    """Unit variance, with features about `sigma` pixels in radius."""
    small = max(round(side / max(sigma / 1.5, 1)), 4)
    noise = cv2.GaussianBlur(rng.standard_normal((small, small), np.float32), (0, 0), min(sigma, 1.5))
    noise = cv2.resize(noise, (side, side), interpolation=cv2.INTER_CUBIC)
    return (noise - noise.mean()) / noise.std()


def draw_retina(rng: np.random.Generator) -> tuple[Array, Array]:
    """A green channel and its vessel mask, with vessels as wide as in an HRF photograph, or wider."""
    radii = np.zeros((SIDE, SIDE), np.float32)
    for _ in range(rng.integers(2, 5)):
        _grow(rng, radii, rng.uniform(0, SIDE, 2), rng.uniform(0, math.tau), rng.uniform(5, 22))
    mask = radii > 0
    inward = cv2.distanceTransform(mask.view(np.uint8), cv2.DIST_L2, 5)
    chord = np.sqrt(np.maximum(inward * (2 * radii - inward), 0))
    darkness = cv2.GaussianBlur(1 - np.exp(-chord / rng.uniform(4, 12)), (0, 0), rng.uniform(1, 4))
    darkness *= rng.uniform(0.1, 0.4) * np.exp(0.3 * smooth_noise(rng, SIDE, 100))
    tissue = sum(rng.uniform(0.002, 0.018) * smooth_noise(rng, SIDE, sigma) for sigma in (2, 5, 12, 40, 120))
    lesions = np.zeros_like(radii)
    for _ in range(rng.integers(0, 120)):
        axes = np.rint(rng.uniform(3, 22) * rng.uniform(0.6, 1, 2)).astype(int).tolist()
        ellipse = rng.integers(0, SIDE, 2).tolist(), axes, rng.uniform(0, 180)
        cv2.ellipse(lesions, *ellipse, 0, 360, rng.normal(0, 0.12), -1)
    return 110 * np.exp(tissue + cv2.GaussianBlur(lesions, (0, 0), 3) - darkness), mask


def _grow(rng: np.random.Generator, radii: Array, point: Array, heading: float, radius: float) -> None:
    """A random walk that tapers, and sheds branches by Murray's law."""
    bend, wiggle = 0.0, rng.uniform(0.004, 0.025)
    while radius > 1.6 and (np.abs(point - SIDE / 2) < 0.7 * SIDE).all():
        bend = 0.9 * bend + rng.normal(0, wiggle * math.sqrt(5 / radius))
        heading += bend
        ahead = point + STEP * np.array([math.cos(heading), math.sin(heading)])
        ends = np.rint([point, ahead]).astype(int).tolist()
        cv2.line(radii, *ends, radius, round(2 * radius))
        point, radius = ahead, radius - 0.008
        if rng.random() < 0.008 and radius > 2.5:
            branch, side = radius * rng.uniform(0.3, 0.75), rng.choice([-1, 1])
            _grow(rng, radii, point, heading + side * rng.uniform(0.5, 1.5), branch)
            heading, radius = heading - 0.3 * side * branch / radius, (radius**3 - branch**3) ** (1 / 3)
