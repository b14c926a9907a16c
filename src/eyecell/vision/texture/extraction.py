"""Extracts the retina's fine texture from a frame: faint vessels, pigment and reflections, without the lighting."""

from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.vision.contrast import LOGARITHM

FINE, COARSE = 0.8, 3.0
"""The standard deviations of the two Gaussians of the band-pass filter, cells."""
NEIGHBOURHOOD = 12.0
"""The standard deviation of the window over which the contrast is normalised, cells."""
MIN_CONTRAST = 1e-3
"""Added to the local contrast, so that quantisation steps in a smooth image are not amplified into texture."""
DARK = 10
"""A cell whose channels are all at or below this grey level is mostly noise."""
LIMIT = 2.0
"""The soft limit of the texture, in standard deviations. It keeps one highlight or shadow from dominating a match."""
_CHANNELS = np.array([[0.25, 0.5, 0.25], [-0.5, 1.0, -0.5], [0.7, 0.0, -0.7]], np.float32)
"""Converts the logarithms of blue, green and red to brightness and two colour differences."""


@dataclass(frozen=True)
class Texture:
    values: Array
    """(height, width, 3), with a variance of about 1. It is 0 where the retina is not visible."""
    visible: Array
    """The 0/1 mask of the visible retina."""

    @property
    def centre(self) -> Array:
        """The centroid of the visible cells: x and y."""
        moments = cv2.moments(self.visible)
        return np.array([moments["m10"], moments["m01"]]) / max(moments["m00"], 1)


def extract_texture(image: Array, visible: Array) -> Texture:
    """Returns the band-passed image, scaled by its local contrast. `image` is BGR or grey, with one pixel per cell."""
    colour = image if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
    visible = visible & (cv2.inRange(colour, (0, 0, 0), (DARK,) * 3) == 0)
    weights = cv2.merge([visible.astype(np.float32)] * 3)
    logs = cv2.GaussianBlur(cv2.transform(cv2.LUT(colour, LOGARITHM), _CHANNELS), (5, 5), FINE)
    support = _smooth(weights, COARSE) + 1e-3
    detail = (logs - _smooth(logs * weights, COARSE) / support) * weights
    # Where the light falls off toward a border, one pass leaves a band along it, which would move with the light.
    detail = (detail - _smooth(detail, COARSE) / support) * weights
    if 2 * cv2.countNonZero((np.abs(detail[..., 0]) > MIN_CONTRAST).view(np.uint8)) < cv2.countNonZero(visible):
        return Texture(0 * detail, 0 * visible)  # The little detail comes from the lighting and the borders.
    energy = cv2.transform(detail * detail, np.ones((1, 3), np.float32))
    weight = weights[..., 0]
    contrast = np.sqrt(_smooth(energy, NEIGHBOURHOOD) / (_smooth(weight, NEIGHBOURHOOD) + 1e-3)) + MIN_CONTRAST
    scale = 1 / np.sqrt(contrast * contrast + energy / LIMIT**2)
    return Texture(detail * cv2.merge([scale] * 3), visible)


def _smooth(values: Array, sigma: float) -> Array:
    """Returns an approximate Gaussian blur, computed on a coarser grid."""
    step = 2 if sigma < 6 else 4
    small = cv2.resize(values, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)
    return cv2.resize(cv2.GaussianBlur(small, (0, 0), sigma / step), values.shape[1::-1])
