"""The retina's fine texture in one frame: faint vessels, pigment and reflections, with the light divided out."""

from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.vision.contrast import LOGARITHM

FINE, COARSE = 0.8, 3.0
"""Standard deviations that bound the band of detail, cells."""
NEIGHBOURHOOD = 12.0
"""Over which the contrast is equalised, cells."""
MIN_CONTRAST = 1e-3
"""It keeps the rounding steps of a smooth image from being stretched into texture."""
DARK = 10
"""A cell whose channels are all at most this level shows little but noise."""
LIMIT = 2.0
"""Standard deviations. Limiting the contrast keeps one glint or one missed shadow from outweighing all else."""
_CHANNELS = np.array([[0.25, 0.5, 0.25], [-0.5, 1.0, -0.5], [0.7, 0.0, -0.7]], np.float32)
"""Brightness and two colour differences, from the logarithms of blue, green and red."""


@dataclass(frozen=True)
class Texture:
    values: Array
    """(height, width, 3), of about unit variance. 0 where the retina is not visible."""
    visible: Array
    """0/1 mask."""

    @property
    def centre(self) -> Array:
        """x and y of the middle of the visible cells."""
        moments = cv2.moments(self.visible)
        return np.array([moments["m10"], moments["m01"]]) / max(moments["m00"], 1)


def extract_texture(image: Array, visible: Array) -> Texture:
    """Returns the band-passed image, scaled by its local contrast. `image` is BGR or grey, with a pixel to a cell."""
    colour = image if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
    visible = visible & (cv2.inRange(colour, (0, 0, 0), (DARK,) * 3) == 0)
    weights = cv2.merge([visible.astype(np.float32)] * 3)
    logs = cv2.GaussianBlur(cv2.transform(cv2.LUT(colour, LOGARITHM), _CHANNELS), (5, 5), FINE)
    support = _smooth(weights, COARSE) + 1e-3
    detail = (logs - _smooth(logs * weights, COARSE) / support) * weights
    # Where the light falls off toward a border, one pass leaves a band along it, which would move with the light.
    detail = (detail - _smooth(detail, COARSE) / support) * weights
    if 2 * cv2.countNonZero((np.abs(detail[..., 0]) > MIN_CONTRAST).view(np.uint8)) < cv2.countNonZero(visible):
        return Texture(0 * detail, 0 * visible)  # What little there is comes from the light and the borders.
    energy = cv2.transform(detail * detail, np.ones((1, 3), np.float32))
    weight = weights[..., 0]
    contrast = np.sqrt(_smooth(energy, NEIGHBOURHOOD) / (_smooth(weight, NEIGHBOURHOOD) + 1e-3)) + MIN_CONTRAST
    scale = 1 / np.sqrt(contrast * contrast + energy / LIMIT**2)
    return Texture(detail * cv2.merge([scale] * 3), visible)


def _smooth(values: Array, sigma: float) -> Array:
    """Returns nearly a Gaussian blur, computed on a coarser grid."""
    step = 2 if sigma < 6 else 4
    small = cv2.resize(values, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)
    return cv2.resize(cv2.GaussianBlur(small, (0, 0), sigma / step), values.shape[1::-1])
