"""The microscope's frame with the mapped vessels, the instruments and the tip drawn on it."""

import cv2
import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.signals import RetinaPose, VesselLines
from eyecell.vision.instruments.network import FIELD, INSTRUMENT, SHADOW
from eyecell.vision.instruments.segmentation import Segmentation

VESSEL, WARNING = (190, 255, 0), (60, 60, 255)
OUTLINES = {FIELD: (200, 200, 200), SHADOW: (255, 80, 255), INSTRUMENT: (0, 220, 255)}
TIP = (40, 40, 255)
SUBPIXEL_BITS = 3


def draw_overlay(image: Array, retina: RetinaPose, vessels: VesselLines, retina_from_first: Array) -> Array:
    """BGR. A lost frame gets a red border and no vessels, because they would be drawn in the wrong place."""
    overlay, pen, (height, width) = _in_colour(image), _pen(image), image.shape[:2]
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


def with_segmentation(image: Array, segmentation: Segmentation, tip: Array | None) -> Array:
    """Returns a BGR copy with the lit field, the shadows and the instruments outlined, and a ring on the tip."""
    overlay, pen = _in_colour(image), _pen(image)
    for output, colour in OUTLINES.items():
        mask = segmentation.mask(output, segmentation.box)
        outlines, _ = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE, offset=segmentation.box[:2])
        cv2.drawContours(overlay, outlines, -1, colour, pen)
    if tip is not None and np.isfinite(tip).all():
        cv2.circle(overlay, np.rint(tip).astype(int).tolist(), 5 * pen, TIP, 2 * pen, cv2.LINE_AA)
    return overlay


def _in_colour(image: Array) -> Array:
    return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()


def _pen(image: Array) -> int:
    return max(round(len(image) / 600), 1)
