"""Outlines of vitreoretinal instruments. Each lies along +x with its tip at the origin, in lit fields' diameters."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array

LENGTH = 2.0
SUPERSAMPLING = 2
NEEDLES = (0.3, 0.25, 0.35, 0.1)
"""The shares of plain, tapered, stepped and bent ones."""


@dataclass(frozen=True)
class Instrument:
    shaft: list[Array]
    """Polygons."""
    ends: list[Array]
    """Polygons of the thin parts: jaws, or a cannula."""
    points: Array
    """Where each end stops. Glints gather there."""
    width: float


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def draw_forceps(rng: np.random.Generator) -> Instrument:
    """Returns forceps whose jaws are closed, bowed or wide open. The tip is the point between them."""
    width = log_uniform(rng, 0.028, 0.08)
    length, share = width * rng.uniform(1.6, 5.2), np.linspace(0, 1, 10)
    gap = width * (rng.uniform(0, 0.15) if rng.random() < 0.35 else log_uniform(rng, 0.2, 2.0))
    bow, power, skew = width * rng.uniform(0, 0.7), rng.uniform(0.6, 1.6), rng.normal(0, 0.12)
    root, end, slant = width * rng.uniform(0.16, 0.6), width * rng.uniform(0.1, 0.35), rng.normal(0, 0.25) * gap
    hook = min(gap, width * rng.uniform(0, 0.4))
    jaws, points = [], []
    for side in (-1, 1):
        aside = 0.25 * width * (1 - share) + gap * share**power + bow * np.sin(np.pi * share) * rng.uniform(0.5, 1.2)
        aside[-2] += hook
        line = np.column_stack([length * (1 - share) + side * slant * share, side * aside])
        line[:, 1] += skew * (line[:, 0] - length)
        jaws.append(band(line, root + (end - root) * share))
        points.append(line[-1])
    middle = np.mean(points, axis=0)
    shaft = _shaft(rng, length - 0.1 * width, width)
    return Instrument([shaft - middle], [jaw - middle for jaw in jaws], np.array(points) - middle, width)


def draw_needle(rng: np.random.Generator) -> Instrument:
    """Returns a plain, tapered, stepped or bent needle."""
    width, kind = log_uniform(rng, 0.015, 0.085), rng.choice(["plain", "tapered", "stepped", "bent"], p=NEEDLES)
    if kind == "plain":
        return Instrument([_shaft(rng, 0.0, width)], [], np.zeros((1, 2)), width)
    thin, length = max(width * rng.uniform(0.15, 0.5), 0.007), log_uniform(rng, 0.02, 0.22)
    if kind == "stepped":
        body, step = max(width * rng.uniform(0.4, 1), thin), length + rng.uniform(0, 0.25)
        ends = [band(np.array([[0, 0], [length, 0]]), np.full(2, thin))]
        shaft = [band(np.array([[length, 0], [step + 0.01, 0]]), np.full(2, body)), _shaft(rng, step, width)]
        return Instrument(shaft, ends, np.zeros((1, 2)), width)
    share = np.linspace(0, 1, 8)
    aside = length * rng.uniform(-0.35, 0.35) if kind == "bent" else 0.0
    line = np.column_stack([length * share, aside * (1 - (1 - share) ** 2)])
    end = band(line, thin + (width * rng.uniform(0.5, 1) - thin) * share)
    return Instrument([np.add(_shaft(rng, 0.95 * length, width), [0, aside])], [end], np.zeros((1, 2)), width)


def draw_light_pipe(rng: np.random.Generator) -> Instrument:
    width = rng.uniform(0.05, 0.13)
    return Instrument([_shaft(rng, 0.0, width)], [], np.zeros((1, 2)), width)


def bend(polygon: Array, curvature: float) -> Array:
    """Returns the polygon as it falls on a curved surface."""
    closed, steps = np.vstack([polygon, polygon[:1]]), np.arange(0, len(polygon), 0.1)
    x, y = (np.interp(steps, np.arange(len(closed)), coordinate) for coordinate in closed.T)
    return np.column_stack([x, y + curvature * x * x])


def cover(polygons: list[Array], image_from_instrument: Array, side: int) -> Array:
    """Returns the share of each pixel that the polygons cover."""
    canvas, scale = np.zeros((SUPERSAMPLING * side,) * 2, np.uint8), SUPERSAMPLING
    for polygon in polygons:
        corners = scale * planar.apply(image_from_instrument, polygon) + (scale - 1) / 2
        cv2.fillPoly(canvas, [np.rint(16 * corners).astype(np.int32)], (255,), cv2.LINE_8, 4)
    return cv2.resize(canvas, (side, side), interpolation=cv2.INTER_AREA) * np.float32(1 / 255)


def _shaft(rng: np.random.Generator, start: float, width: float) -> Array:
    """It widens toward the lens, and its end is square or round."""
    along = start + np.array([0, 0.15 * width, 0.5 * width, LENGTH])
    blunt = rng.uniform(0.4, 1)
    widths = width * np.array([blunt, (1 + blunt) / 2, 1, 1 + rng.exponential(1.0)])
    return band(np.column_stack([along, np.zeros(4)]), widths)


def band(line: Array, widths: Array) -> Array:
    tangents = np.gradient(line, axis=0)
    normals = tangents[:, ::-1] * [1, -1] / np.linalg.norm(tangents, axis=1, keepdims=True)
    half = normals * widths[:, None] / 2
    return np.vstack([line + half, (line - half)[::-1]])
