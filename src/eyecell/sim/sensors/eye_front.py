"""Draws a picture of the front of an eye: sclera, vessels, iris and pupil, in stereographic projection."""

import math

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.sim.eye import RADIUS

SIZE, WIDTH = 768, 0.056
"""The picture's side, in pixels and in metres at the pupil. It reaches a little past the equator."""
SCALE, MIDDLE = SIZE / WIDTH, (SIZE - 1) / 2
LIMBUS_RADII = (5.4e-3, 6.2e-3)
PUPIL_RADII = (2.5e-3, 4e-3)
"""The pupil is dilated for surgery."""
SCLERA, VESSEL, PUPIL = (205, 215, 228), (95, 90, 195), (14, 14, 30)
IRISES = ((35, 60, 100), (25, 38, 60), (140, 115, 85), (70, 110, 95), (120, 118, 112))
"""Brown, dark brown, blue, green and grey, as BGR."""
SUBPIXEL_BITS = 4


def picture_pixels(points: Array) -> Array:
    """Returns the picture's x and y (2, ...) of points (3, ...) on the eye's sphere, in the eye's frame."""
    return MIDDLE + points[:2] * (2 * RADIUS * SCALE / np.maximum(RADIUS + points[2], 1e-3))


def draw_eye_front(limbus_radius: float, rng: np.random.Generator) -> Array:
    """Returns the BGR picture of one eye."""
    pinkness = cv2.resize(rng.normal(0.1, 0.05, (24, 24)).astype(np.float32), (192, 192), interpolation=cv2.INTER_CUBIC)
    sclera = SCLERA + pinkness[..., None] * np.subtract(VESSEL, SCLERA) + rng.normal(0, 3, (192, 192, 1))
    picture = cv2.resize(sclera.clip(0, 255).astype(np.uint8), (SIZE, SIZE))
    limbus = _picture_radius(limbus_radius)
    for _ in range(70):
        _draw_vessel(picture, limbus, rng)
    _draw_iris(picture, limbus, _picture_radius(rng.uniform(*PUPIL_RADII)), rng)
    return cv2.GaussianBlur(picture, (3, 3), 0.6)


def _picture_radius(radius: float) -> float:
    """Returns the radius in pixels of a circle on the sphere about the eye's axis."""
    return float(picture_pixels(np.array([radius, 0, math.sqrt(RADIUS**2 - radius**2)]))[0] - MIDDLE)


def _draw_vessel(picture: Array, limbus: float, rng: np.random.Generator) -> None:
    """Draws a vessel that winds outward, starting somewhere beyond the limbus."""
    bearing, start = rng.uniform(0, math.tau), limbus * rng.uniform(1.05, 2.2)
    headings = bearing + np.cumsum(rng.normal(0, 0.25, 30)) + rng.normal(0, 0.35, 30)
    path = start * np.exp(1j * bearing) + np.cumsum(6 * np.exp(1j * headings))
    points = np.rint((MIDDLE + np.column_stack([path.real, path.imag])) * 2**SUBPIXEL_BITS).astype(np.int32)
    colour = SCLERA + rng.uniform(0.3, 1) * np.subtract(VESSEL, SCLERA)
    cv2.polylines(picture, [points], False, colour.tolist(), 1 + (rng.random() < 0.2), cv2.LINE_AA, SUBPIXEL_BITS)


def _draw_iris(picture: Array, limbus: float, pupil: float, rng: np.random.Generator) -> None:
    """Draws the iris with its radial fibres, and a pupil that is a little off its centre. Radii are in pixels."""
    box = slice(int(MIDDLE - limbus) - 8, int(MIDDLE + limbus) + 9)
    y, x = np.mgrid[box, box] - MIDDLE
    radius, (pupil_x, pupil_y) = np.hypot(x, y), rng.normal(0, 2, 2)
    fibres = np.interp(np.arctan2(y, x), np.linspace(-math.pi, math.pi, 180), rng.normal(1, 0.12, 180))
    iris = (fibres * (1.1 - 0.3 * (radius / limbus) ** 4))[..., None] * IRISES[rng.integers(len(IRISES))]
    iris += np.clip(pupil - np.hypot(x - pupil_x, y - pupil_y), 0, 1)[..., None] * (PUPIL - iris)
    cover = np.clip(0.5 + (limbus - radius) / 5, 0, 1)[..., None]  # A real limbus is a band, not a line.
    picture[box, box] = np.clip(picture[box, box] + cover * (iris - picture[box, box]), 0, 255)
