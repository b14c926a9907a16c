"""Depth from one image's shading, up to scale."""

import math

import cv2
import numpy as np

from eyecell.core.kernels import kernel
from eyecell.dense.settings import DenseSettings
from eyecell.geometry.lens import Lens
from eyecell.geometry.spatial import Array

WIDTH = 80
"""Shading is solved at this size, px."""
TSAI_SHAH_STEPS = 10


def estimate_depth(colour: Array, lens: Lens, settings: DenseSettings) -> Array:
    """Along the optical axis, with a median of `settings.start_depth`. `colour` is float BGR without glare."""
    small = lens.resized((WIDTH, round(WIDTH * lens.size[1] / lens.size[0])))
    light = ((cv2.resize(colour, small.size, interpolation=cv2.INTER_AREA) + 1) / 256) ** settings.gamma
    light = cv2.GaussianBlur(light.mean(axis=2), (5, 5), 0.8)
    depth = tsai_shah(light, small) if settings.depth == "tsai_shah" else near_light(light, small)
    return cv2.resize((depth * settings.start_depth / np.median(depth)).astype(np.float32), lens.size)


def near_light(light: Array, lens: Lens) -> Array:
    """For a lamp at the lens, light = cos(incidence) / range², times the cosine off the axis.

    With v = ln(range), 1 / cos(incidence) is sqrt(1 + |grad v|²) on the sphere of directions.
    """
    slant = np.linalg.norm(lens.rays(), axis=2)
    facing = -0.5 * np.log(light * slant)
    return np.exp(_sweep(facing, lens.pinhole[:2].mean() * slant**1.5)) / slant


@kernel
def _sweep(facing: Array, pixels_per_radian: Array) -> Array:
    """Upwind Gauss-Seidel from four sides, starting from the log-range that a surface facing the lamp would have."""
    height, width = facing.shape
    ranges = facing.copy()
    for side in range(8):
        for i in range(height):
            for j in range(width):
                y, x = i if side & 1 else height - 1 - i, j if side & 2 else width - 1 - j
                here, scale = ranges[y, x], pixels_per_radian[y, x] ** 2
                beside = min(ranges[y, max(x - 1, 0)], ranges[y, min(x + 1, width - 1)])
                above = min(ranges[max(y - 1, 0), x], ranges[min(y + 1, height - 1), x])
                # Newton's step on 1 + |grad v|² = exp(4 (facing - v)).
                dx, dy, secant = max(here - beside, 0.0), max(here - above, 0.0), math.exp(4 * (facing[y, x] - here))
                excess = 1 + scale * (dx * dx + dy * dy) - secant
                ranges[y, x] = here - excess / (2 * scale * (dx + dy) + 4 * secant)
    return ranges


def tsai_shah(light: Array, lens: Lens) -> Array:
    """Tsai and Shah 1994: Newton's steps on each pixel's height, under a distant light whose direction is estimated."""
    first, second = float(light.mean()), float(np.mean(light**2))
    spread = math.sqrt(max(6 * math.pi**2 * second - 48 * first**2, 16 * first**2 / 0.99))
    slant, albedo = math.acos(4 * first / spread), spread / math.pi
    down, across = np.gradient(light)
    tilt = math.atan2(*(float(np.mean(part / (np.hypot(down, across) + 1e-9))) for part in (down, across)))
    lamp = np.array([math.cos(tilt) * math.sin(slant), math.sin(tilt) * math.sin(slant), math.cos(slant)])
    height, variance = np.zeros_like(light), np.ones_like(light)
    for _ in range(TSAI_SHAH_STEPS):
        p, q = np.diff(height, axis=1, prepend=height[:, :1]), np.diff(height, axis=0, prepend=height[:1])
        size, facing = np.sqrt(1 + p * p + q * q), lamp[2] + p * lamp[0] + q * lamp[1]
        error = light / albedo - np.maximum(facing / size, 0)
        slope = (p + q) * facing / size**3 - (lamp[0] + lamp[1]) / size
        gain = variance * slope / (1e-2 + variance * slope**2)
        height, variance = height - gain * error, variance * (1 - gain * slope)
    height = cv2.GaussianBlur(height * np.sign(lamp[0] + lamp[1]), (0, 0), 1.5)
    return np.exp(-height / lens.pinhole[:2].mean())
