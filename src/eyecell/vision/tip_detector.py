"""The tool's tip from a rectified stereo pair: by a coloured marker, as Ebrahimi et al. do, or by the bare shaft."""

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from eyecell.geometry import planar, spatial
from eyecell.geometry.microscope import Microscope
from eyecell.geometry.spatial import Array
from eyecell.vision.settings import TipDetectorSettings

SIGHTING_PERIOD = 1 / 15
"""Between the frames that `sight_tip` is given, s."""
HUE_REACH, MIN_SATURATION, MIN_VALUE = 15, 90, 30
"""Of a marker's pixels, on OpenCV's scales of 180, 255 and 255."""
MIN_MARKER, MIN_SHAFT = 12, 25
"""The least area of a marker and length of a shaft, px."""
ROUND = 0.8
"""The least ratio of a marker's two variances."""
GREY = 0.45
"""Redness under this share of the scene's is steel."""
END = 30
"""How much of the shaft's end gives its direction, px."""
CLEAR = 6
"""How far past a tip the view must be open, px. Else the field stop or glare may have cut the shaft short."""


def detect_tip(left: Array, right: Array, cameras: tuple[Array, Array], settings: TipDetectorSettings) -> Array | None:
    """In the left camera's frame, m; None unless both BGR images show it. `cameras` are their 3x4 projections."""
    pixels = [find_tip(image, settings) for image in (left, right)]
    if pixels[0] is None or pixels[1] is None:
        return None
    point = cv2.triangulatePoints(*cameras, pixels[0], pixels[1])[:, 0]
    seen = [camera @ point for camera in cameras]
    if not point[3] or any(
        spatial.length(where[:2] / where[2] - pixel) > settings.max_mismatch
        for where, pixel in zip(seen, pixels, strict=True)
    ):
        return None
    return point[:3] / point[3] if point[2] / point[3] > 0 else None


def sight_tip(left: Array, microscope: Microscope, settings: TipDetectorSettings) -> Array | None:
    """From the left image alone: the point of the focal plane at which the tip shows, in `world`."""
    if (pixel := find_tip(left, settings)) is None:
        return None
    return spatial.apply(microscope.pose(), microscope.to_plane(pixel, planar.image_centre(*left.shape[1::-1])))


def find_tip(image: Array, settings: TipDetectorSettings) -> Array | None:
    """Its pixel. Both methods need colour."""
    if image.ndim != 3:
        return None
    return find_marker(image, settings.marker_hue) if settings.method == "marker" else find_shaft_end(image)


def find_marker(image: Array, hue: float) -> Array | None:
    """The centroid of the largest patch of that hue, in degrees. None unless all of a round one is seen."""
    turned = cv2.cvtColor(image, cv2.COLOR_BGR2HSV)
    turned[..., 0] = cv2.LUT(turned[..., 0], ((np.arange(256) - round(hue / 2) + 90) % 180).astype(np.uint8))
    mask = cv2.inRange(turned, (90 - HUE_REACH, MIN_SATURATION, MIN_VALUE), (90 + HUE_REACH, 255, 255))
    points = _largest_patch(cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8)))
    if len(points) < MIN_MARKER or not ((points > 0) & (points < np.array(image.shape[1::-1]) - 1)).all():
        return None
    # Glare or a shadow that takes a bite out of a round marker would move its centroid.
    spreads = np.linalg.eigvalsh(np.cov(points.T))
    return points.mean(axis=0) if spreads[0] > ROUND * spreads[1] else None


def find_shaft_end(image: Array) -> Array | None:
    """The free end of the one long grey thing on a red retina."""
    blue, green, red = cv2.split(cv2.blur(image, (3, 3)))
    level = np.median(red[::16, ::16])
    redness = 1 - (blue + np.float32(1)) / (red + np.float32(1))
    lit = red > max(0.15 * level, 10)
    typical = float(np.median(redness[::16, ::16][lit[::16, ::16]])) if level > 20 else 0.0
    if typical < 0.3:
        return None
    steel = lit & (redness < GREY * typical)
    glare = cv2.dilate(cv2.inRange(green, 235, 255), np.ones((41, 41), np.uint8)) > 0
    points = _largest_patch(
        cv2.morphologyEx((steel & ~glare).view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    )
    if len(points) < 3 * MIN_SHAFT:
        return None
    middle, axis = _line_through(points)
    if np.ptp((points - middle) @ axis) < MIN_SHAFT:
        return None
    ends = [_end(points, sign * axis, redness, lit & ~glare, typical) for sign in (1, -1)]
    free = [end for end in ends if end is not None]
    return free[0] if len(free) == 1 else None


def _end(points: Array, outward: Array, redness: Array, open_view: Array, typical: float) -> Array | None:
    """Where the shaft's centreline turns from grey to red, to a fraction of a pixel."""
    along = points @ outward
    near = points[(along > along.max() - END) & (along < along.max() - 3)]
    if len(near) < 10:
        return None
    side = np.array([-outward[1], outward[0]])
    start = (along.max() - 2 * CLEAR) * outward + np.mean(near @ side) * side
    steps = np.arange(0, 4 * CLEAR, 0.25)
    places = (start + steps[:, None, None] * outward + np.array([-1.0, 0, 1])[:, None] * side).T[::-1]
    if not map_coordinates(open_view.view(np.uint8), places, order=0).all():
        return None
    profile = map_coordinates(redness, places, order=1).mean(axis=0)
    grey, red = profile[:CLEAR].mean(), profile[-CLEAR:].mean()
    if red - grey < 0.4 * typical:
        return None
    return start + 0.25 * (np.sum(np.clip((red - profile) / (red - grey), -0.2, 1.2)) - 0.5) * outward


def _line_through(points: Array) -> tuple[Array, Array]:
    line = cv2.fitLine(points[:: len(points) // 2000 + 1].astype(np.float32), cv2.DIST_L2, 0, 0.01, 0.01)[:, 0]
    return line[2:].astype(float), line[:2].astype(float)


def _largest_patch(mask: Array) -> Array:
    """x and y of its pixels."""
    count, labels, stats, _ = cv2.connectedComponentsWithStats(mask)
    if count < 2:
        return np.zeros((0, 2))
    label = 1 + int(stats[1:, cv2.CC_STAT_AREA].argmax())
    left, top, width, height = stats[label, :4]
    return np.argwhere(labels[top : top + height, left : left + width] == label)[:, ::-1] + np.array([left, top], float)
