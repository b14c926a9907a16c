"""The fundus photograph that lies on the simulated retina. Positions are x and y from its centre, m."""

from functools import lru_cache
from pathlib import Path

import cv2
import numpy as np

from eyecell.files.images import read_image
from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.sim.settings import CameraSettings

PHOTOGRAPH_WIDTH = 0.014
LABEL_WIDTH = 1400
"""The width at which a photograph is labelled, px."""


def load_photograph(path: str, width: int) -> Array:
    photograph = read_image(Path(path)) if path else _default_photograph()
    if photograph.ndim == 2:
        photograph = cv2.cvtColor(photograph, cv2.COLOR_GRAY2BGR)
    scale = min(width, 4096) / photograph.shape[1]
    return cv2.resize(photograph, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def find_landmarks(settings: CameraSettings, mirrored: bool) -> tuple[Array, Array]:
    """Returns the centres of the fovea and of the disc: as the settings give them, or else as a filter labels them."""
    fovea, disc = _label_landmarks(load_photograph(settings.photograph, LABEL_WIDTH))
    sign = np.array([-1 if mirrored else 1, 1])
    return sign * np.array(settings.fovea or fovea), sign * np.array(settings.disc or disc)


@lru_cache(maxsize=1)
def _default_photograph() -> Array:
    from skimage import data

    return cv2.cvtColor(data.retina(), cv2.COLOR_RGB2BGR)


def _label_landmarks(photograph: Array) -> tuple[Array, Array]:
    """Returns the darkest patch at a fovea's distance from the disc, and the disc: the brightest patch."""
    small = cv2.resize(
        photograph, (280, round(280 * len(photograph) / photograph.shape[1])), interpolation=cv2.INTER_AREA
    )
    cell, lit = PHOTOGRAPH_WIDTH / 280, (small[..., 2] > 30).astype(np.float32)
    level = cv2.medianBlur(small[..., 1], 7) * lit
    near, far = (
        cv2.GaussianBlur(level, (0, 0), sigma / cell) / (cv2.GaussianBlur(lit, (0, 0), sigma / cell) + 1e-6)
        for sigma in (0.35e-3, 1.5e-3)
    )
    contrast = ((near - far) * cv2.erode(lit, np.ones((15, 15)))).ravel()
    places = (np.indices(lit.shape)[::-1].reshape(2, -1).T - planar.image_centre(*lit.shape[::-1])) * [cell, -cell]
    disc = places[contrast.argmax()]
    x, y = np.abs(places - disc).T
    return places[np.where((x > 2.5e-3) & (x < 6e-3) & (y < 1.5e-3), contrast, np.inf).argmin()], disc
