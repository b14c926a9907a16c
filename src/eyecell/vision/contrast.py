"""Computes contrast relative to the local background, which hardly changes with light, haze or exposure."""

import cv2
import numpy as np

from eyecell.geometry.spatial import Array

CELL = 4
"""The spacing of the coarse grid on which local means are computed, px."""
BACKGROUND, TEXTURE = 10.0, 24.0
"""Standard deviations of the Gaussian windows that average the background and the texture, px."""
MIN_CONTRAST = 5e-4
"""Added to the local contrast, so that quantisation steps in a smooth image are not amplified into texture."""
LOGARITHM = np.log(np.arange(256, dtype=np.float32) + 12)
"""The logarithm of each 8-bit level, as in the instrument network's training. The offset limits dark pixels' noise."""


def local_mean(values: Array, weights: Array, sigma: float) -> Array:
    """Returns the weighted Gaussian mean around each pixel. Both arrays are float32."""
    height, width = values.shape
    grid = max(width // CELL, 1), max(height // CELL, 1)
    total, weight = (
        cv2.GaussianBlur(cv2.resize(part, grid, interpolation=cv2.INTER_AREA), (0, 0), sigma / CELL)
        for part in (values * weights, weights)
    )
    return cv2.resize((total + 1e-9) / (weight + 1e-6), (width, height), interpolation=cv2.INTER_LINEAR)


def relative_contrast(green: Array, visible: Array) -> Array:
    """Returns brightness / local background − 1, and 0 outside the 0/1 mask `visible`."""
    green, weights = green.astype(np.float32), visible.astype(np.float32)
    return ((green + 1) / (local_mean(green, weights, BACKGROUND) + 1) - 1) * weights


def standardise(contrast: Array, visible: Array) -> Array:
    """Returns the vessel network's input: the contrast divided by its local mean size, with extremes compressed."""
    weights = visible.astype(np.float32)
    texture = local_mean(np.abs(contrast), weights, TEXTURE)
    return np.arcsinh(contrast * weights / (texture + MIN_CONTRAST))
