"""Kernels that paint the wide camera's shapes into a BGRA image, with soft edges at their exact places."""

import math

import numpy as np

from eyecell.core.kernels import inlined, kernel
from eyecell.geometry.spatial import Array

BLUR = 1.5
"""Width of an edge, px."""


@kernel
def paint_outside(image: Array, cover: Array, centre: Array, radius: float) -> None:
    """Copies the image `cover` wherever a pixel is outside a circle."""
    words, cover_words = image.view(np.uint32), cover.view(np.uint32)
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            squared = (x - centre[0]) ** 2 + (y - centre[1]) ** 2
            if squared > (radius + BLUR) ** 2:
                words[y, x, 0] = cover_words[y, x, 0]
            elif squared > (radius - BLUR) ** 2:
                _mix(image, x, y, cover[y, x], 1.0, _coverage(math.sqrt(squared) - radius))


@kernel
def paint_disc(image: Array, centre: Array, axes: Array, colour: Array, slope: Array, blur: float) -> None:
    """Paints an ellipse whose half axes are the columns of `axes`, px. Brightness changes by `slope` along each."""
    a, b, c, d = axes[0, 0], axes[0, 1], axes[1, 0], axes[1, 1]
    det, reach = a * d - b * c, math.sqrt(a * a + b * b + c * c + d * d) + blur
    for y in _span(centre[1] - reach, centre[1] + reach, image.shape[0]):
        for x in _span(centre[0] - reach, centre[0] + reach, image.shape[1]):
            dx, dy = x - centre[0], y - centre[1]
            u, v = (d * dx - b * dy) / det, (a * dy - c * dx) / det
            size = math.sqrt(u * u + v * v)
            gradient = math.sqrt((d * u - c * v) ** 2 + (a * v - b * u) ** 2) / abs(det)
            inside = (1 - size) * (size + 1e-9) / (gradient + 1e-12)
            _mix(image, x, y, colour, 1 + slope[0] * u + slope[1] * v, _coverage(inside * BLUR / blur))


@kernel
def paint_rod(image: Array, ends: Array, radii: Array, bulge: float, colour: Array, streak: float) -> None:
    """Paints a shiny cylinder between two pixels. Its round ends bulge by that fraction of the radius.

    `streak` is the place of the light's reflection across it, from -1 to 1.
    """
    run_x, run_y = ends[1, 0] - ends[0, 0], ends[1, 1] - ends[0, 1]
    length, reach = math.sqrt(run_x**2 + run_y**2) + 1e-9, radii.max() + BLUR
    for y in _span(ends[:, 1].min() - reach, ends[:, 1].max() + reach, image.shape[0]):
        for x in _span(ends[:, 0].min() - reach, ends[:, 0].max() + reach, image.shape[1]):
            dx, dy = x - ends[0, 0], y - ends[0, 1]
            along, across = (dx * run_x + dy * run_y) / length, (dx * run_y - dy * run_x) / length
            if abs(across) < reach:
                radius = radii[0] + (radii[1] - radii[0]) * along / length
                facing = math.sqrt(max(1 - (across / radius) ** 2, 0.0))
                cover = _coverage(radius - abs(across)) - _coverage(-radius - abs(across))
                cover *= _coverage(min(along, length - along) + bulge * radius * facing)
                shine = math.exp(-((across - streak * radius) ** 2) / (0.5 + 0.05 * radius**2))
                _mix(image, x, y, colour, 0.6 + 0.4 * facing + 0.7 * shine * min(radius / 3, 1.0), cover)


@inlined
def _span(low: float, high: float, size: int) -> range:
    return range(int(min(max(low, 0), size)), int(min(max(high + 1, 0), size)))


@inlined
def _coverage(inside: float) -> float:
    """Returns the fraction of a pixel that a shape covers, if its centre is that many pixels inside the edge."""
    return min(max(0.5 + inside / BLUR, 0.0), 1.0)


@inlined
def _mix(image: Array, x: int, y: int, colour: Array, gain: float, cover: float) -> None:
    if cover > 0:
        for k in range(3):
            image[y, x, k] = min(max(image[y, x, k] * (1 - cover) + gain * colour[k] * cover + 0.5, 0.0), 255.0)
