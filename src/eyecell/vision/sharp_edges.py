"""Takes sharp edges out of an image, and with them the patches that they bound. Smooth shading stays.

It finds the slopes that stand out from those around them, integrates them, and subtracts the result.
"""

import cv2
import numpy as np
from scipy.fft import dctn, idctn

from eyecell.geometry.spatial import Array

WINDOW, FILL = 9, 2.0
"""The side of the window whose median is the smooth slope, and the Gaussian's sigma that bridges an edge, px."""
SLOPE_STEP = 0.002
"""Slopes are rounded to this for their median, because OpenCV has wide median filters only for bytes."""
EDGE_RATIO, MIN_EDGE = 2.5, 0.008
"""An edge's slope is off the smooth one by this many times the image's median, and by at least this much a pixel."""


def without_sharp_edges(level: Array, valid: Array) -> Array:
    """Returns `level`, a logarithm of brightness, without steps and lines. `valid` is a 0/1 mask. All are float32."""
    if not valid.any():
        return level
    slopes = [np.diff(level, axis=axis, append=np.take(level, [-1], axis)) for axis in (0, 1)]
    roughness = np.hypot(*(slope - _median(slope) for slope in slopes))
    threshold = max(EDGE_RATIO * float(np.median(roughness[valid > 0])), MIN_EDGE)
    edges = valid * cv2.dilate(
        (roughness > threshold).view(np.uint8), cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    )
    smooth = valid - edges
    weight, divergence = cv2.GaussianBlur(smooth, (0, 0), FILL) + 1e-4, np.zeros_like(level)
    for axis, slope in enumerate(slopes):
        bridged = cv2.GaussianBlur(slope * smooth, (0, 0), FILL) / weight
        divergence += np.diff((slope - bridged) * edges, axis=axis, prepend=0)
    return level - _solve_poisson(divergence)


def _median(slope: Array) -> Array:
    levels = np.clip(np.rint(128 + slope / SLOPE_STEP), 0, 255).astype(np.uint8)
    return (cv2.medianBlur(levels, WINDOW).astype(np.float32) - 128) * SLOPE_STEP


def _solve_poisson(divergence: Array) -> Array:
    """Returns the image of mean 0 whose Laplacian is `divergence`, with no slope across its border."""
    rows, columns = (2 * np.cos(np.pi * np.arange(count) / count) - 2 for count in divergence.shape)
    eigenvalues = rows[:, None] + columns
    eigenvalues[0, 0] = np.inf
    return idctn(dctn(divergence) / eigenvalues).astype(np.float32)
