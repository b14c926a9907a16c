"""Finds the tool's tip in one image or a rectified pair: by a coloured marker (Ebrahimi et al.), or by its shape."""

from dataclasses import dataclass

import cv2
import numpy as np

from eyecell.geometry import planar, spatial
from eyecell.geometry.microscope import Microscope
from eyecell.geometry.spatial import Array
from eyecell.registry import TIP_DETECTORS
from eyecell.vision.instruments.segmentation import Segmentation, segment_frame
from eyecell.vision.instruments.shaft_end import largest_component, measure_shaft_end
from eyecell.vision.lit_field import find_lit_box
from eyecell.vision.settings import TipDetectorSettings

SERVO_PERIOD = 1 / 15
"""The time between the frames that a procedure uses for visual servoing, s."""
HUE_REACH, MIN_SATURATION, MIN_VALUE = 15, 90, 30
"""The hue tolerance, least saturation and least value of a marker's pixels, on OpenCV's scales of 180, 255 and 255."""
GREY = 100
"""The level to which white balance brings the lit field."""
MIN_MARKER = 12
"""The least area of a marker, px."""
ROUND = 0.8
"""The least ratio of a marker's smaller principal variance to its larger one."""


@dataclass(frozen=True)
class ImageTip:
    pixel: Array
    precise: bool
    """True if the tip is accurate to about a pixel. The network alone is accurate to a few per cent of the field."""


def detect_tip(left: Array, right: Array, cameras: tuple[Array, Array], settings: TipDetectorSettings) -> Array | None:
    """Triangulates the tip in the left camera's frame, m, or returns None. `cameras` are the 3x4 projections."""
    if (first := find_tip(left, settings)) is None or (second := find_tip(right, settings)) is None:
        return None
    point = cv2.triangulatePoints(*cameras, first, second)[:, 0]
    projected = [camera @ point for camera in cameras]
    errors = (spatial.length(uvw[:2] / uvw[2] - pixel) for uvw, pixel in zip(projected, (first, second), strict=True))
    if not point[3] or any(error > settings.max_mismatch for error in errors):
        return None
    return point[:3] / point[3] if point[2] / point[3] > 0 else None


def in_focal_plane(pixel: Array, left: Array, microscope: Microscope) -> Array:
    """Returns the point that a pixel of the image `left` shows, in `world`."""
    return spatial.apply(microscope.pose(), microscope.to_plane(pixel, planar.image_centre(*left.shape[1::-1])))


def find_tip(image: Array, settings: TipDetectorSettings) -> Array | None:
    """Returns the tip's pixel if it is precise enough for visual servoing, which needs a colour image."""
    tip = locate_tip(image, settings)
    return tip.pixel if tip is not None and tip.precise else None


def locate_tip(
    image: Array, settings: TipDetectorSettings, segmentation: Segmentation | None = None
) -> ImageTip | None:
    """Returns the tip as the detector `settings.method` finds it. Pass `segmentation` if the image has one already."""
    return TIP_DETECTORS.load(settings.method)(image, settings, segmentation)


def locate_marker(image: Array, settings: TipDetectorSettings, _: Segmentation | None) -> ImageTip | None:
    """Returns the marker's centre. A colour cast changes its hue, so a second search follows a white balance."""
    if image.ndim != 3:
        return None
    if (marker := find_marker(image, settings.marker_hue)) is not None:
        return ImageTip(marker, precise=True)
    box = find_lit_box(image)
    field = box.cut(image)
    field_colour = np.median(field[::16, ::16].reshape(-1, 3), axis=0) + 1
    marker = find_marker(cv2.transform(field, np.diag(GREY / field_colour)), settings.marker_hue)
    return None if marker is None else ImageTip(marker + box[:2], precise=True)


def locate_bare_tip(image: Array, settings: TipDetectorSettings, segmentation: Segmentation | None) -> ImageTip | None:
    """Returns the tip of a needle, or the point between a forceps' jaws."""
    segmentation = segmentation or segment_frame(image)
    rough, probability = segmentation.likeliest_tip()
    if probability < settings.min_probability:
        return None
    end = measure_shaft_end(image, segmentation, rough)
    return ImageTip(rough, precise=False) if end is None else ImageTip(end, precise=True)


def tip_pixel_point(tip: ImageTip | None) -> Array:
    """Returns u, v and 0 for the topic /microscope/left/tip_pixel. u and v are NaN if there is no tip."""
    return np.append([np.nan, np.nan] if tip is None else tip.pixel, 0.0)


def find_marker(image: Array, hue: float) -> Array | None:
    """Returns the centroid of the largest blob of a hue in degrees, or None unless it is round and fully visible."""
    hsv = cv2.cvtColor(image, cv2.COLOR_BGR2HSV)
    hsv[..., 0] = cv2.LUT(hsv[..., 0], ((np.arange(256) - round(hue / 2) + 90) % 180).astype(np.uint8))
    mask = cv2.inRange(hsv, (90 - HUE_REACH, MIN_SATURATION, MIN_VALUE), (90 + HUE_REACH, 255, 255))
    points = largest_component(cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8)))
    if len(points) < MIN_MARKER or not ((points > 0) & (points < np.array(image.shape[1::-1]) - 1)).all():
        return None
    # Glare or a shadow that hides part of the marker would move its centroid.
    variances = np.linalg.eigvalsh(np.cov(points.T))
    return points.mean(axis=0) if variances[0] > ROUND * variances[1] else None
