"""The tool's tip from a rectified stereo pair: by a coloured marker, as Ebrahimi et al. do, or by the bare shaft."""

import cv2
import numpy as np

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
GLARE_REACH, MARGIN = 20, 64
"""How far from glare nothing is trusted, and how far about the steel the image is looked at, px."""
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
    sparse = _sparse(image)
    level = np.median(sparse[..., 2])
    dim = max(0.15 * level, 10)
    typical = float(np.median(_redness(sparse)[sparse[..., 2] > dim])) if level > 20 else 0.0
    if typical < 0.3:
        return None
    # For each level of red, the blue above which a pixel is steel.
    bluest = np.where(np.arange(256) > dim, np.floor((1 - GREY * typical) * np.arange(1, 257) - 1), 255)
    bluest = bluest.clip(0, 255).astype(np.uint8)
    # The rest is done only about what looks like steel in every other pixel.
    half = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_NEAREST)
    left, top, width, height = (2 * side for side in cv2.boundingRect(_find_steel(half, bluest, 2)[0]))
    if not width:
        return None
    corner = np.maximum([left - MARGIN, top - MARGIN], 0)
    smooth = cv2.blur(image[corner[1] : top + height + MARGIN, corner[0] : left + width + MARGIN], (3, 3))
    steel, glare = _find_steel(smooth, bluest, 1)
    points = _largest_patch(steel)
    if len(points) < 3 * MIN_SHAFT:
        return None
    axis = _direction_of(points)
    if np.ptp(points[:, 0] * axis[0] + points[:, 1] * axis[1]) < MIN_SHAFT:
        return None
    ends = [_end(points, sign * axis, smooth, glare, dim, typical) for sign in (1, -1)]
    free = [end for end in ends if end is not None]
    return free[0] + corner if len(free) == 1 else None


def _sparse(image: Array) -> Array:
    """The mean of a few pixels at every sixteenth."""
    return np.mean([image[1:-1:16, start : start - 2 or None : 16] for start in range(3)], axis=0)


def _find_steel(image: Array, bluest: Array, reduction: int) -> tuple[Array, Array]:
    """Masks of what is steel, without specks, and of what is near glare."""
    blue, green, red = cv2.split(image)
    glare = _around(cv2.inRange(green, 235, 255), GLARE_REACH // reduction)
    steel = cv2.subtract(cv2.compare(blue, cv2.LUT(red, bluest), cv2.CMP_GT), glare)
    return cv2.morphologyEx(steel, cv2.MORPH_OPEN, np.ones((4 - reduction,) * 2, np.uint8)), glare


def _redness(pixels: Array) -> Array:
    return 1 - (pixels[..., 0] + np.float32(1)) / (pixels[..., 2] + np.float32(1))


def _around(mask: Array, reach: int) -> Array:
    """Dilates it in place, where it has anything."""
    left, top, width, height = cv2.boundingRect(mask)
    part = np.s_[max(top - reach, 0) : top + height + reach, max(left - reach, 0) : left + width + reach]
    mask[part] = cv2.dilate(mask[part], np.ones((2 * reach + 1,) * 2, np.uint8))
    return mask


def _end(points: Array, outward: Array, smooth: Array, glare: Array, dim: float, typical: float) -> Array | None:
    """Where the shaft's centreline turns from grey to red, to a fraction of a pixel."""
    along = points[:, 0] * outward[0] + points[:, 1] * outward[1]
    near = points[np.flatnonzero((along > along.max() - END) & (along < along.max() - 3))]
    if len(near) < 10:
        return None
    side = np.array([-outward[1], outward[0]])
    start = (along.max() - 2 * CLEAR) * outward + np.mean(near @ side) * side
    steps = np.arange(0, 4 * CLEAR, 0.25)
    places = start + steps[:, None, None] * outward + np.array([-1.0, 0, 1])[:, None] * side
    if not ((places >= 0) & (places <= np.array(glare.shape[::-1]) - 1)).all():
        return None
    columns, rows = np.rint(places).astype(int).T
    if glare[rows, columns].any() or (smooth[rows, columns, 2] <= dim).any():
        return None
    left, top = corner = places.min(axis=(0, 1)).astype(int)
    redness = _redness(smooth[top : top + 5 * CLEAR, left : left + 5 * CLEAR])
    profile = cv2.remap(redness, (places - corner).astype(np.float32), None, cv2.INTER_LINEAR).mean(axis=1)
    grey, red = profile[:CLEAR].mean(), profile[-CLEAR:].mean()
    if red - grey < 0.4 * typical:
        return None
    return start + 0.25 * (np.sum(np.clip((red - profile) / (red - grey), -0.2, 1.2)) - 0.5) * outward


def _direction_of(points: Array) -> Array:
    line = cv2.fitLine(points[:: len(points) // 2000 + 1].astype(np.float32), cv2.DIST_L2, 0, 0.01, 0.01)[:, 0]
    return line[:2].astype(float)


def _largest_patch(mask: Array) -> Array:
    """x and y of its pixels."""
    left, top, width, height = cv2.boundingRect(mask)
    if not width:
        return np.zeros((0, 2))
    part = mask[top : top + height, left : left + width]
    pixels = cv2.findNonZero(part).reshape(-1, 2)
    count, labels = cv2.connectedComponents(part)
    if count > 2:
        patches = labels[pixels[:, 1], pixels[:, 0]]
        pixels = pixels[patches == np.bincount(patches).argmax()]
    return np.array([pixels[:, 0] + left, pixels[:, 1] + top], float).T
