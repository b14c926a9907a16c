"""The microscope's frame with the mapped vessels drawn on it."""

import cv2
import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.signals import RetinaPose, VesselLines

VESSEL, WARNING = (190, 255, 0), (60, 60, 255)
SUBPIXEL_BITS = 3


def draw_overlay(image: Array, retina: RetinaPose, vessels: VesselLines, retina_from_first: Array) -> Array:
    """BGR. A lost frame gets a red border and no vessels, because they would be drawn in the wrong place."""
    overlay = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()
    height, width = image.shape[:2]
    pen = max(round(height / 600), 1)
    if not retina.tracking:
        cv2.rectangle(overlay, (0, 0), (width - 1, height - 1), WARNING, 12 * pen)
        cv2.putText(overlay, "LOST", (20 * pen, 50 * pen), cv2.FONT_HERSHEY_SIMPLEX, 1.2 * pen, WARNING, 3 * pen)
        return overlay
    image_from_retina = np.linalg.inv(retina_from_first @ retina.map_from_image)
    lines = [planar.apply(image_from_retina, line[:, :2]) * 2**SUBPIXEL_BITS for line in vessels.lines]
    cv2.polylines(
        overlay, [line.round().astype(np.int32) for line in lines], False, VESSEL, pen, cv2.LINE_AA, SUBPIXEL_BITS
    )
    return overlay
