"""Finds a steel needle by its lack of colour against a red retina."""

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.vision.instruments.segmentation import Segmentation
from eyecell.vision.settings import TipDetectorSettings
from eyecell.vision.tip_detector import ImageTip

MAX_SATURATION, MIN_BRIGHTNESS = 90, 30
"""The bounds of a needle's pixels, on OpenCV's scale of 255."""
MIN_AREA = 200


def locate_grey_needle(image: Array, settings: TipDetectorSettings, _: Segmentation | None) -> ImageTip | None:
    """Returns the far end of the largest grey patch that comes in over the rim of the lit field, or None."""
    if image.ndim != 3:
        return None
    _, saturation, brightness = cv2.split(cv2.cvtColor(image, cv2.COLOR_BGR2HSV))
    lit = (brightness > MIN_BRIGHTNESS).astype(np.uint8)
    rim = cv2.erode(lit, np.ones((15, 15)), borderValue=0) < lit
    _, labels, stats, _ = cv2.connectedComponentsWithStats(lit * (saturation < MAX_SATURATION))
    areas = stats[:, cv2.CC_STAT_AREA]
    needle = max(set(labels[rim].tolist()) - {0}, key=lambda label: areas[label], default=None)
    if needle is None or not MIN_AREA <= areas[needle] <= lit.sum() / 4:
        return None
    pixels = np.argwhere(labels == needle)[:, ::-1]
    entry = np.argwhere((labels == needle) & rim)[:, ::-1].mean(axis=0)
    # Glare that touches the needle would move this point, so no procedure may steer by it.
    return ImageTip(pixels[np.linalg.norm(pixels - entry, axis=1).argmax()].astype(float), precise=False)
