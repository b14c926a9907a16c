"""Draws the mapped vessels, the instruments and the tip on a microscope frame."""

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
    """Returns a BGR copy with the vessels drawn. A lost frame gets a red border instead, as its pose is unknown."""
    overlay, thickness, (height, width) = _bgr_copy(image), _line_thickness(image), image.shape[:2]
    if not retina.tracking:
        cv2.rectangle(overlay, (0, 0), (width - 1, height - 1), WARNING, 12 * thickness)
        corner = 20 * thickness, 50 * thickness
        cv2.putText(overlay, "LOST", corner, cv2.FONT_HERSHEY_SIMPLEX, 1.2 * thickness, WARNING, 3 * thickness)
        return overlay
    image_from_retina = np.linalg.inv(retina_from_first @ retina.map_from_image)
    lines = [planar.apply(image_from_retina, line[:, :2]) * 2**SUBPIXEL_BITS for line in vessels.lines]
    fixed_point = [line.round().astype(np.int32) for line in lines]
    cv2.polylines(overlay, fixed_point, False, VESSEL, thickness, cv2.LINE_AA, SUBPIXEL_BITS)
    return overlay


def draw_segmentation(image: Array, segmentation: Segmentation, tip: Array | None) -> Array:
    """Returns a BGR copy with the lit field, the shadows and the instruments outlined, and a ring on the tip."""
    overlay, thickness = _bgr_copy(image), _line_thickness(image)
    for output, colour in OUTLINES.items():
        mask = segmentation.mask(output, segmentation.box)
        outlines, _ = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE, offset=segmentation.box[:2])
        cv2.drawContours(overlay, outlines, -1, colour, thickness)
    if tip is not None and np.isfinite(tip).all():
        cv2.circle(overlay, np.rint(tip).astype(int).tolist(), 5 * thickness, TIP, 2 * thickness, cv2.LINE_AA)
    return overlay


def _bgr_copy(image: Array) -> Array:
    return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()


def _line_thickness(image: Array) -> int:
    return max(round(len(image) / 600), 1)
