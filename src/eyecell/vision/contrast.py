"""An image's contrast against its own background, which light, haze and exposure leave nearly unchanged."""

import cv2
import numpy as np

from eyecell.geometry.spatial import Array

CELL = 4
"""Smooth fields are computed on a grid this many pixels apart."""
BACKGROUND, TEXTURE = 10.0, 24.0
"""Standard deviations of the neighbourhoods over which each is averaged, px."""
MIN_CONTRAST = 5e-4
"""It keeps the rounding steps of a smooth image from being stretched into texture."""
LOGARITHM = np.log(np.arange(256, dtype=np.float32) + 12)
"""Of each 8-bit level. The offset keeps the noise of dark pixels small. The instrument network was trained with it."""


def local_mean(values: Array, weights: Array, sigma: float) -> Array:
    """The weighted Gaussian mean around each pixel. Both arrays are float32."""
    height, width = values.shape
    grid = max(width // CELL, 1), max(height // CELL, 1)
    total, weight = (
        cv2.GaussianBlur(cv2.resize(part, grid, interpolation=cv2.INTER_AREA), (0, 0), sigma / CELL)
        for part in (values * weights, weights)
    )
    return cv2.resize((total + 1e-9) / (weight + 1e-6), (width, height), interpolation=cv2.INTER_LINEAR)


def relative_contrast(green: Array, visible: Array) -> Array:
    """Brightness over the local background, less 1. It is 0 outside the 0/1 mask `visible`."""
    green, weights = green.astype(np.float32), visible.astype(np.float32)
    return ((green + 1) / (local_mean(green, weights, BACKGROUND) + 1) - 1) * weights


def standardise(contrast: Array, visible: Array) -> Array:
    """The vessel network's input: contrast in units of the local texture, with its extremes compressed."""
    weights = visible.astype(np.float32)
    texture = local_mean(np.abs(contrast), weights, TEXTURE)
    return np.arcsinh(contrast * weights / (texture + MIN_CONTRAST))
