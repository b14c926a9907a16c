"""Corrects a depth map from shading so that it agrees with depths that are known at some pixels."""

import cv2
import numpy as np
from scipy.linalg import solveh_banded

from eyecell.dense.filters import at_pixels
from eyecell.geometry.lens import Lens
from eyecell.geometry.spatial import Array

CELL = 10
STIFFNESS = 1 / 0.02**2
"""Inverse variance of the change in the log-depth correction from one cell to the next."""
FALL_OFF_PRIOR = 100.0
TOLERANCE = 0.04
"""Log-depth error below which a depth has full confidence. A point with a larger residual is down-weighted."""


def corrected(shaded: Array, lens: Lens, pixels: Array, depths: Array, information: Array) -> tuple[Array, Array]:
    """Returns the corrected depth and its confidence, 0 to 1. `information` is each log-depth's inverse variance.

    It first fits the fall-off of the lamp and the lens, which also corrects the corners, where no depth is known. It
    then fits a smooth membrane on a coarse grid to the residuals, so fine shape and sharp edges are kept.
    """
    size, known = shaded.shape[::-1], at_pixels(shaded, pixels) > 0
    if not known.any():
        return shaded, np.full_like(shaded, 0.05)
    errors, information = np.log(depths[known] / at_pixels(shaded, pixels[known])), information[known]
    width, height = (-(-side // CELL) for side in size)
    columns, rows = ((pixels[known] + 0.5) * [width, height] // size).astype(int).T
    cells, slant = rows * width + columns, np.log(np.linalg.norm(lens.resized((width, height)).rays(), axis=2)).ravel()
    terms = np.column_stack([np.ones(len(cells)), slant[cells]])
    weights = information / (1 + ((errors - np.median(errors)) / 0.1) ** 2)
    trend = np.linalg.solve(terms.T * weights @ terms + np.diag([1e-9, FALL_OFF_PRIOR]), terms.T @ (weights * errors))
    errors = errors - terms @ trend
    for _ in range(2):
        weighted_errors = np.bincount(cells, weights * errors, width * height)
        field = _fit_membrane(np.bincount(cells, weights, width * height), weighted_errors, width)
        weights = information / (1 + (errors - field[cells]) ** 2 / (TOLERANCE**2 + 1 / information))
    support = cv2.GaussianBlur(np.bincount(cells, weights, width * height).reshape(height, width), (0, 0), 1.5)
    confidence = np.clip(6 * support * TOLERANCE**2, 0.05, 1).astype(np.float32)
    factor = np.exp(field + trend[0] + trend[1] * slant).reshape(height, width).astype(np.float32)
    return shaded * cv2.resize(factor, size, interpolation=cv2.INTER_CUBIC), cv2.resize(confidence, size)


def _fit_membrane(weights: Array, right_side: Array, width: int) -> Array:
    bands, index = np.zeros((width + 1, len(weights))), np.arange(len(weights))
    bands[1], bands[width] = -STIFFNESS * (index % width < width - 1), -STIFFNESS * (index < len(weights) - width)
    bands[0] = weights + 1e-9 - bands[1] - bands[width] - np.roll(bands[1], 1) - np.roll(bands[width], width)
    return solveh_banded(bands, right_side, lower=True, check_finite=False)
