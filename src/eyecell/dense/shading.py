"""Depth from one image's shading, up to scale."""

import math

import cv2
import numpy as np

from eyecell.core.kernels import kernel
from eyecell.dense.settings import DenseSettings
from eyecell.geometry.lens import Lens
from eyecell.geometry.spatial import Array

WIDTH = 80
"""Image width at which shape from shading is solved, px."""
TSAI_SHAH_STEPS = 10


def estimate_depth(colour: Array, lens: Lens, settings: DenseSettings) -> Array:
    """Returns depth along the optical axis, with median `start_depth`. `colour` is float BGR without glare."""
    small = lens.resized((WIDTH, round(WIDTH * lens.size[1] / lens.size[0])))
    light = ((cv2.resize(colour, small.size, interpolation=cv2.INTER_AREA) + 1) / 256) ** settings.gamma
    light = cv2.GaussianBlur(light.mean(axis=2), (5, 5), 0.8)
    depth = tsai_shah(light, small) if settings.depth == "tsai_shah" else near_light(light, small)
    return cv2.resize((depth * settings.start_depth / np.median(depth)).astype(np.float32), lens.size)


def near_light(light: Array, lens: Lens) -> Array:
    """Returns depth for a lamp at the lens, where light = cos(incidence) / range² × cos(angle off the axis).

    With v = ln(range), 1 / cos(incidence) is sqrt(1 + |grad v|²) on the sphere of directions.
    """
    slant = np.linalg.norm(lens.rays(), axis=2)
    facing = -0.5 * np.log(light * slant)
    return np.exp(_sweep(facing, lens.pinhole[:2].mean() * slant**1.5)) / slant


@kernel
def _sweep(facing: Array, pixels_per_radian: Array) -> Array:
    """Solves for log-range by upwind Gauss-Seidel from four sides, starting from that of a surface facing the lamp."""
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
                residual = 1 + scale * (dx * dx + dy * dy) - secant
                ranges[y, x] = here - residual / (2 * scale * (dx + dy) + 4 * secant)
    return ranges


def tsai_shah(light: Array, lens: Lens) -> Array:
    """Returns depth by Tsai and Shah 1994: Newton steps on each height, for a distant light of estimated direction."""
    first, second = float(light.mean()), float(np.mean(light**2))
    spread = math.sqrt(max(6 * math.pi**2 * second - 48 * first**2, 16 * first**2 / 0.99))
    slant, albedo = math.acos(4 * first / spread), spread / math.pi
    dy, dx = np.gradient(light)
    tilt = math.atan2(*(float(np.mean(part / (np.hypot(dy, dx) + 1e-9))) for part in (dy, dx)))
    lamp = np.array([math.cos(tilt) * math.sin(slant), math.sin(tilt) * math.sin(slant), math.cos(slant)])
    height, variance = np.zeros_like(light), np.ones_like(light)
    for _ in range(TSAI_SHAH_STEPS):
        p, q = np.diff(height, axis=1, prepend=height[:, :1]), np.diff(height, axis=0, prepend=height[:1])
        norm, facing = np.sqrt(1 + p * p + q * q), lamp[2] + p * lamp[0] + q * lamp[1]
        error = light / albedo - np.maximum(facing / norm, 0)
        slope = (p + q) * facing / norm**3 - (lamp[0] + lamp[1]) / norm
        gain = variance * slope / (1e-2 + variance * slope**2)
        height, variance = height - gain * error, variance * (1 - gain * slope)
    height = cv2.GaussianBlur(height * np.sign(lamp[0] + lamp[1]), (0, 0), 1.5)
    return np.exp(-height / lens.pinhole[:2].mean())
