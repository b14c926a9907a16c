"""The input of registration: a three-level pyramid of a frame's feature map, with unusable pixels masked."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.mosaic.settings import MosaicSettings
from eyecell.vision.vessel_probability import VesselModel, find_field
from eyecell.vision.vessels.network import STRIDE
from eyecell.vision.view import view_retina

LEVELS = 3
FINE, BROAD = 1.0, 4.0
"""The two Gaussian sigmas of each level's band-pass filter, in that level's pixels."""
RIM = 7
"""Width of the masked margin along the field stop, where the light falls off steeply and does not move, px."""
CLIP = 4.0
"""Limit on a map's values, in standard deviations, so that a bright particle cannot outweigh the tissue."""
MIN_CONTRAST = 0.15
"""Smallest standard deviation of a usable map, in grey levels. A map with less shows only rounding noise."""
VESSEL_SHARE = 0.45
"""Weight of the vessels in the finest level. The rest is image contrast, subtracted because vessels are dark."""
NETWORK_SCALE = 0.68
"""Size of the network's input relative to the working size. The network is slow, and finds enough at this size."""
SEEN = 0.7
GAIN, HIDDEN = 127 / CLIP, -128
"""Maps are stored as int8: the counts per standard deviation, and the value of a masked pixel."""


@dataclass(frozen=True)
class Features:
    levels: tuple[Array, ...]
    """The pyramid, starting at the working size and halving each time. Pixel (0, 0) is the same point in all."""
    field: Array

    @property
    def hidden(self) -> Array:
        """Mask of the rim, glare and any tool."""
        return self.levels[0] == HIDDEN

    @property
    def size(self) -> tuple[int, int]:
        return self.field.shape[1], self.field.shape[0]


class FeatureFinder:
    def __init__(self, settings: MosaicSettings) -> None:
        self._given, self._mixed = settings.detector == "given", settings.detector == "both"
        self._model = VesselModel(settings.model) if settings.detector in ("both", "network") else None

    def find(self, image: Array) -> Features | None:
        """Returns the features of a BGR or grey image at working size, or None if it shows nothing."""
        values = (image if image.ndim == 2 else cv2.extractChannel(image, 1)).astype(np.float32)
        field = np.ones(values.shape, np.uint8) if self._given else find_field(image)
        visible = cv2.erode(field, np.ones((3, 3), np.uint8), iterations=RIM)
        if not self._given and (retina := view_retina(image))[1]:
            visible &= retina[0]
        if visible.mean() < 0.1:
            return None
        weights = visible.astype(np.float32)
        vessels = values if self._model is None else _vessel_map(self._model, image, visible)
        levels = []
        for level in range(LEVELS):
            if (band := _band_pass(vessels, weights)) is None:
                return None
            if level == 0 and self._mixed and (detail := _band_pass(values, weights)) is not None:
                band = (band * VESSEL_SHARE - detail * (1 - VESSEL_SHARE)) / math.hypot(VESSEL_SHARE, 1 - VESSEL_SHARE)
            levels.append(np.where(weights > SEEN, np.clip(GAIN * band, -127, 127).round(), HIDDEN).astype(np.int8))
            total, weights = cv2.pyrDown(vessels * weights), cv2.pyrDown(weights)
            vessels = total / (weights + 1e-6)
        return Features(tuple(levels), field)


def _vessel_map(model: VesselModel, image: Array, visible: Array) -> Array:
    size = [STRIDE * max(round(NETWORK_SCALE * side / STRIDE), 1) for side in visible.shape[::-1]]
    small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    seen = cv2.resize(visible, size, interpolation=cv2.INTER_NEAREST_EXACT)
    return cv2.resize(255 * model.probability(small, seen).astype(np.float32), visible.shape[::-1])


def _band_pass(values: Array, weights: Array) -> Array | None:
    """Returns the band-pass of `values`, divided by its standard deviation, or None if it has no contrast."""
    layers, seen = cv2.merge([values * weights, weights]), weights > SEEN
    fine, broad = (cv2.GaussianBlur(layers, (2 * round(2.5 * sigma) + 1,) * 2, sigma) for sigma in (FINE, BROAD))
    band = fine[..., 0] / (fine[..., 1] + 1e-6) - broad[..., 0] / (broad[..., 1] + 1e-6)
    return band / std if seen.any() and (std := float(band[seen].std())) > MIN_CONTRAST else None
