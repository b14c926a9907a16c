"""Finds the fovea, a round dark patch, and the optic disc, a round bright one, on the tracked retina.

The fovea fades into its surroundings. A haemorrhage, atrophy and drusen have edges, and are taken out first.
"""

import math
from dataclasses import replace

import cv2
import numpy as np

from eyecell.geometry import planar, spatial
from eyecell.geometry.spatial import Array
from eyecell.signals import RetinaMap
from eyecell.vision.sharp_edges import without_sharp_edges

CELL, REACH = 80e-6, 0.012
"""The size of the grid's cells, and how far it reaches from the origin of frame `retina`, m."""
SIZE = round(2 * REACH / CELL) + 1
CELLS_FROM_RETINA = planar.rigid((SIZE // 2, SIZE // 2)) @ np.diag([1 / CELL, 1 / CELL, 1])
VESSEL_WIDTH, GLARE_WIDTH, BLUR = 0.35e-3, 0.55e-3, 0.2e-3
FOVEA_RING, DISC_RING = 0.9e-3, 1.1e-3
"""The distances at which a patch is compared with its surroundings, m."""
MIN_FOVEA, MIN_DISC = 0.035, 0.16
"""The least contrast of each, as a difference of the logarithm of the green channel."""
MIN_RATIO = 1.6
"""A patch must have this many times the contrast of any other. Otherwise it is not known which one is meant."""
MIN_LONE_DISC, DISC_OVER_FOVEA = 0.22, 2.0
"""The least contrast of a disc that no fovea confirms, and its least ratio to that of the darkest patch."""
SEPARATION = (3e-3, 7e-3)
"""How far apart the two can appear, m. They are 4 to 5.5 mm apart, and the eye's length changes the image's scale."""
VESSEL_BLUR, MIN_DISC_VESSELS = 0.5e-3, 1.1
"""The sigma over which the vessels' squared contrast is averaged, m, and its least ratio to the median at a disc."""
MIN_BLOOD, WIDEST_BLOOD = 0.2, 3e-3
"""The least step down into a haemorrhage, in the logarithm of the green channel, and its greatest width, m."""
LOOKS = 8
"""The number of frames that are averaged at each place. The first ones count, as the tool is not yet in the way."""
NOT_FOUND = np.full(2, np.nan)


class LandmarkFinder:
    def __init__(self) -> None:
        self._sums, self._looks = np.zeros((2, 4, SIZE, SIZE), np.float32)

    def add(self, image: Array, retina_from_image: Array) -> None:
        """Adds a BGR or grey frame. `retina_from_image` takes its pixels to x and y in frame `retina`, m."""
        shrink = min(math.sqrt(abs(np.linalg.det(retina_from_image[:2, :2]))) / CELL, 1.0)
        size = [max(round(shrink * side), 1) for side in image.shape[1::-1]]
        green = cv2.resize(
            image if image.ndim == 2 else cv2.extractChannel(image, 1), size, interpolation=cv2.INTER_AREA
        )
        x, y = np.divide(image.shape[1::-1], size)
        cells_from_small = CELLS_FROM_RETINA @ retina_from_image @ [[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]]
        view = cv2.warpAffine(green, cells_from_small[:2], (SIZE, SIZE))
        left, top, width, height = cv2.boundingRect(view)
        box = np.s_[top : top + height, left : left + width]
        if not (lit := (view[box] > 0.3 * np.percentile(green, 90)).view(np.uint8)).any():
            return
        for sums, looks, contrast in zip(self._sums, self._looks, _contrasts(view[box], lit), strict=True):
            counts = np.isfinite(contrast) & (looks[box] < LOOKS)
            sums[box][counts] += contrast[counts]
            looks[box] += counts

    def find(self) -> tuple[Array, Array]:
        """Returns the fovea's and the disc's x and y in frame `retina`, m, each NaN unless it stands out."""
        dark, bright, vessels, _ = self._sums / np.maximum(self._looks, 1)
        fovea, disc = _only_peak(dark, MIN_FOVEA), _only_peak(bright, MIN_DISC)
        if np.isnan(disc).any() or SEPARATION[0] < spatial.length(fovea - disc) < SEPARATION[1]:
            return fovea, disc
        # Drusen and atrophy are bright too, so a disc that no fovea confirms must be plain, with wide vessels in it.
        column, row = np.rint(planar.apply(CELLS_FROM_RETINA, disc)).astype(int)
        has_vessels = vessels[row, column] > MIN_DISC_VESSELS * np.median(vessels[self._looks[2] > 0])
        if not has_vessels or bright.max() < max(MIN_LONE_DISC, DISC_OVER_FOVEA * dark.max()):
            return fovea, NOT_FOUND
        apart = CELL * np.hypot(np.arange(SIZE) - column, np.arange(SIZE)[:, None] - row)
        return _only_peak(dark * ((SEPARATION[0] < apart) & (apart < SEPARATION[1])), MIN_FOVEA), disc

    def without_blood(self, vessels: RetinaMap) -> RetinaMap:
        """Returns the map with NaN, as if never seen, where it has no vessel but a haemorrhage may hide one."""
        blood = (self._sums[3] > MIN_BLOOD * np.maximum(self._looks[3], 1)).view(np.uint8)
        _, patches = cv2.connectedComponents(cv2.morphologyEx(blood, cv2.MORPH_OPEN, _disc(VESSEL_WIDTH)))
        # A tool and its shadow are dark too, but they come in from the rim.
        rim = cv2.dilate((self._looks[3] == 0).view(np.uint8), _disc(4 * CELL)) > 0
        blood = ~np.isin(patches, [0, *np.unique(patches[rim])])
        if not blood.any() or not vessels.probability.size:
            return vessels
        hidden = cv2.warpAffine(
            cv2.dilate(blood.astype(np.float32), _disc(2 * CELL)),
            np.linalg.inv(CELLS_FROM_RETINA @ vessels.retina_from_cells)[:2],
            vessels.probability.shape[::-1],
        )
        unknown = (hidden > 0.5) & (vessels.probability < 0.5)
        return replace(vessels, probability=np.where(unknown, np.nan, vessels.probability))


def _contrasts(green: Array, lit: Array) -> tuple[Array, ...]:
    """Returns each place's contrast as a fovea, as a disc, of its vessels (squared), and as blood."""
    # Blood can be as dark as the unlit surround, so the fovea is sought in the convex hull of what is lit.
    hull = cv2.fillConvexPoly(np.zeros_like(lit), cv2.convexHull(cv2.findNonZero(lit)), (1,))
    inside, field = (cv2.erode(mask, _disc(3 * CELL), borderValue=0).astype(np.float32) for mask in (lit, hull))
    level = np.log1p(green, dtype=np.float32)
    plain, soft = (_without_vessels(part) for part in (level, without_sharp_edges(level, field)))
    dark, bright = _without_glare(soft), _without_glare(plain)
    return (
        _round_contrast(-_blur(dark, field, BLUR), FOVEA_RING),
        _round_contrast(_blur(bright, inside, BLUR), DISC_RING, at_rim=True),
        _blur((plain - level) ** 2, inside, VESSEL_BLUR),
        np.where(field > 0, _blood_contrast(bright, dark), np.nan),
    )


def _without_vessels(level: Array) -> Array:
    return cv2.morphologyEx(level, cv2.MORPH_CLOSE, _disc(VESSEL_WIDTH))


def _without_glare(level: Array) -> Array:
    return cv2.morphologyEx(level, cv2.MORPH_OPEN, _disc(GLARE_WIDTH))


def _blood_contrast(level: Array, soft: Array) -> Array:
    """Returns by how much each place is darker than its surroundings, as far as a sharp edge makes it so."""
    square = np.ones((round(WIDEST_BLOOD / CELL) | 1,) * 2, np.uint8)
    return np.minimum(*(cv2.morphologyEx(part, cv2.MORPH_BLACKHAT, square) for part in (level, level - soft)))


def _blur(values: Array, lit: Array, sigma: float) -> Array:
    """Returns the Gaussian mean within the lit field, and NaN outside it. `sigma` is in metres."""
    total, weight = (cv2.GaussianBlur(part, (0, 0), sigma / CELL) for part in (values * lit, lit))
    return np.where(weight > 0.5, total / (weight + 1e-9), np.nan)


def _round_contrast(level: Array, radius: float, at_rim: bool = False) -> Array:
    """Returns by how much each place is above two opposite neighbours, in the direction where that is least.

    A slope of the light gives 0, and so does a long shape such as the tool or its shadow. With `at_rim`, neighbours
    outside the lit field are left out. That suits a bright patch only, because the light falls off at the rim.
    """
    steps, (rows, columns) = round(radius / CELL), level.shape
    padded, least = np.pad(level, steps, constant_values=np.nan), np.full_like(level, np.inf)
    for angle in np.arange(6) * math.pi / 6:
        x, y = round(steps * math.cos(angle)), round(steps * math.sin(angle))
        one, other = (padded[steps + s * y :, steps + s * x :][:rows, :columns] for s in (1, -1))
        if at_rim:
            least = np.fmin(least, level - (np.fmax(one, other) + np.fmin(one, other)) / 2)
        else:
            least = np.minimum(least, level - (one + other) / 2)
    return least


def _only_peak(contrast: Array, least: float) -> Array:
    _, peak, _, centre = cv2.minMaxLoc(contrast)
    others = cv2.circle(contrast.copy(), centre, round(FOVEA_RING / CELL), (0,), cv2.FILLED)
    if peak < max(least, MIN_RATIO * others.max()):
        return NOT_FOUND
    weights = np.maximum(contrast - others - peak / 2, 0)
    moments = cv2.moments(weights)
    return (np.array([moments["m10"], moments["m01"]]) / moments["m00"] - SIZE // 2) * CELL


def _disc(width: float) -> Array:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * round(width / CELL / 2) + 1,) * 2)
