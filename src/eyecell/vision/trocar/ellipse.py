"""Reads an image along rays, and fits an ellipse to the edges on them."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.geometry.spatial import Array

RAYS = 40
_ANGLES = np.arange(RAYS) * math.tau / RAYS
DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_SUBSETS = (np.arange(5) + np.random.default_rng(0).random((32, 5))) / 5
"""RANSAC's samples, as fractions of the list of points. Each is spread all round, and they never change."""


@dataclass(frozen=True)
class Ellipse:
    centre: Array
    axes: Array
    """Its half axes as columns, with the longer one first, px."""

    @property
    def radius(self) -> float:
        return math.hypot(*self.axes[:, 0])

    def outline(self, scale: float) -> Array:
        """Returns pixels all round the ellipse, after enlarging it by `scale`."""
        return self.centre + scale * DIRECTIONS @ self.axes.T


def sample(image: Array, pixels: Array) -> Array:
    """Returns the image's values at pixels (m, n, 2), as floats. They are 0 outside the image."""
    return cv2.remap(image, pixels.astype(np.float32), None, cv2.INTER_LINEAR).astype(np.float32)


def along_rays(image: Array, centre: Array, radii: Array) -> Array:
    """Returns the image's values with a row for each of DIRECTIONS, and a column for each radius."""
    return sample(image, centre + DIRECTIONS[:, None] * radii[:, None])


def fit_ellipse(points: Array, tolerance: float, min_inliers: int) -> Ellipse | None:
    """Returns the ellipse that passes within `tolerance` pixels of enough points, which are in order around it."""
    if len(points) < min_inliers:
        return None
    middle, scale = points.mean(axis=0), np.ptp(points) + 1e-9
    x, y = ((points - middle) / scale).T
    terms = np.column_stack([x * x, x * y, y * y, x, y])
    candidates = _solve(terms[(_SUBSETS * len(points)).astype(int)])
    near = _distances(candidates, terms) * scale < tolerance
    inliers = near[near.sum(axis=1).argmax()]
    for _ in range(2):
        conic = _solve(terms[None, inliers])
        inliers = _distances(conic, terms)[0] * scale < tolerance
    a, b, c, d, e = conic[0]
    if inliers.sum() < min_inliers or a <= 0 or 4 * a * c <= b * b:
        return None
    centre = np.array([b * e - 2 * c * d, b * d - 2 * a * e]) / (4 * a * c - b * b)
    curvatures, directions = np.linalg.eigh([[a, b / 2], [b / 2, c]])
    level = 1 - (d * centre[0] + e * centre[1]) / 2
    return Ellipse(middle + scale * centre, scale * directions * np.sqrt(level / curvatures))


def _solve(terms: Array) -> Array:
    """Returns the least-squares conic `terms @ conic = 1` for each set of points (sets, n, 5)."""
    normal = terms.transpose(0, 2, 1) @ terms + 1e-14 * np.eye(5)
    return np.linalg.solve(normal, terms.sum(axis=1)[..., None])[..., 0]


def _distances(conics: Array, terms: Array) -> Array:
    """Returns the distance of each point from each conic, to first order."""
    (a, b, c, d, e), x, y = conics.T[..., None], terms[:, 3], terms[:, 4]
    return np.abs(conics @ terms.T - 1) / (np.hypot(2 * a * x + b * y + d, b * x + 2 * c * y + e) + 1e-12)
