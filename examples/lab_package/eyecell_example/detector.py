"""Finds a steel needle by its lack of colour against a red retina."""

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.vision.instruments.segmentation import Segmentation
from eyecell.vision.settings import TipDetectorSettings
from eyecell.vision.tip_detector import ImageTip

MAX_SATURATION, MIN_AREA = 90, 200
"""On OpenCV's scale of 255, and in pixels."""


def locate_grey_needle(image: Array, settings: TipDetectorSettings, _: Segmentation | None) -> ImageTip | None:
    """Returns the far end of the largest grey patch that comes in over the image's edge, or None."""
    if image.ndim != 3:
        return None
    grey = (cv2.cvtColor(image, cv2.COLOR_BGR2HSV)[..., 1] < MAX_SATURATION).astype(np.uint8)
    _, labels, stats, _ = cv2.connectedComponentsWithStats(cv2.morphologyEx(grey, cv2.MORPH_OPEN, np.ones((3, 3))))
    inside = np.pad(np.ones(np.subtract(labels.shape, 2), bool), 1)
    entering = set(labels[~inside].tolist()) - {0}
    needle = max(entering, key=lambda label: stats[label, cv2.CC_STAT_AREA], default=None)
    if needle is None or not MIN_AREA <= stats[needle, cv2.CC_STAT_AREA] <= labels.size / 4:
        return None
    pixels = np.argwhere(labels == needle)[:, ::-1]
    entry = np.argwhere((labels == needle) & ~inside)[:, ::-1].mean(axis=0)
    # Glare that touches the needle would move this point, so no procedure may steer by it.
    return ImageTip(pixels[np.linalg.norm(pixels - entry, axis=1).argmax()].astype(float), precise=False)
