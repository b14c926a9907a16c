"""Places a needle's end to about a pixel, by how the steel's colour differs from the retina's around it.

A shadow changes brightness but not colour, so it is left out even where it touches the tip.
"""

import cv2
import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.vision.instruments.network import FIELD, INSTRUMENT
from eyecell.vision.instruments.segmentation import Segmentation
from eyecell.vision.lit_field import Box

WINDOW, MAX_CORRECTION = 6.0, 2.0
"""How far about the network's tip the image is looked at, and how far from it the end may be, in its cells."""
SAMPLES = 40
"""Along the window's side, at most, for the two colours."""
MIN_SEPARATION = 6.0
"""Between the colours of steel and retina, in standard deviations of the retina's."""
MIN_ELONGATION = 1.4
"""The shaft's length in the window over its width. A stubbier patch has no direction."""
END = 30
"""How much of the shaft's end gives its centreline, px."""
CLEAR = 6
"""How far past a tip the view must be open, px. Else the field stop or glare may have cut the shaft short."""
GLARE, GLARE_REACH = 235, 20
"""The level of a white pixel, and how far from one no colour is trusted, px."""


def measure_shaft_end(image: Array, segmentation: Segmentation, rough: Array) -> Array | None:
    """Returns the pixel of the end near `rough`. None for grey images, open forceps, and ends that are not clear."""
    cell = segmentation.image_from_cells[0, 0]
    box = Box.near(rough, max(WINDOW * cell, END + 2 * CLEAR), Box.of_image(image))
    if image.ndim != 3 or min(box[2:]) < END:
        return None
    window = cv2.blur(box.cut(image), (3, 3))
    white = cv2.inRange(window, (GLARE,) * 3, (255,) * 3)
    if white.any():
        white = cv2.dilate(white, np.ones((2 * GLARE_REACH + 1,) * 2, np.uint8))
    usable = (segmentation.mask(FIELD, box) > 0) & (white == 0)
    steel = _steel_share(window, segmentation.mask(INSTRUMENT, box) > 0, usable)
    if steel is None:
        return None
    patch = cv2.morphologyEx(((steel > 0.55) & usable).view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    end = _end_of(largest_patch(patch), rough - box[:2], np.where(usable, steel, np.float32(np.nan)))
    return None if end is None or spatial.length(end + box[:2] - rough) > MAX_CORRECTION * cell else end + box[:2]


def largest_patch(mask: Array) -> Array:
    """Returns x and y of the pixels of the largest connected part of a mask."""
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


def _steel_share(window: Array, instrument: Array, usable: Array) -> Array | None:
    """Returns each pixel's colour on a scale from 0 for retina to 1 for steel. None if the two are alike."""
    sparse = np.s_[:: len(window) // SAMPLES + 1, :: len(window) // SAMPLES + 1]
    colours, instrument, usable = _chromaticity(window[sparse]), instrument[sparse], usable[sparse]
    outside, inside = colours[usable & ~instrument], colours[usable & instrument]
    if min(len(outside), len(inside)) < 12:
        return None
    retina = _median(outside)
    # The network's mask is wider than a thin shaft, so only its most different quarter is taken for steel.
    order = np.argsort(-np.abs(inside - retina).sum(axis=1))
    difference = _median(inside[order[: len(order) // 4]]) - retina
    scale = difference / (difference @ difference + 1e-12)
    scatter = 1.5 * _median(np.abs((outside - retina) @ scale))
    if not difference.any() or MIN_SEPARATION * scatter > 1:
        return None
    return cv2.transform(_chromaticity(window), np.append(scale, -retina @ scale)[None])


def _chromaticity(image: Array) -> Array:
    """Returns the shares of blue and green in each pixel."""
    blue, green, red = (plane + np.float32(1) for plane in cv2.split(np.ascontiguousarray(image)))
    total = blue + green + red
    return cv2.merge([blue / total, green / total])


def _median(values: Array) -> Array:
    """Along the first axis, at a fraction of the cost of NumPy's."""
    return np.sort(values, axis=0)[len(values) // 2]


def _end_of(points: Array, rough: Array, steel: Array) -> Array | None:
    """Returns where the centreline of `points` turns from steel to retina. `steel` is NaN where nothing is seen."""
    if len(points) < END:
        return None
    spreads, axes = np.linalg.eigh(np.cov(points.T))
    if spreads[1] < MIN_ELONGATION**2 * spreads[0]:
        return None
    outward = axes[:, 1] * np.copysign(1, (rough - points.mean(axis=0)) @ axes[:, 1])
    along, side = points @ outward, np.array([-outward[1], outward[0]])
    end = along.max()
    near = points[(along > end - END) & (along < end - 3)]
    if len(near) < END:
        return None
    across = near @ side
    if len(near) < 0.5 * (END - 3) * np.ptp(across):
        return None  # There is a gap, as between jaws.
    start = (end - 2 * CLEAR) * outward + across.mean() * side
    places = start + np.arange(0, 4 * CLEAR, 0.25)[:, None, None] * outward + np.array([[-1.0], [0], [1]]) * side
    profile = cv2.remap(steel, places.astype(np.float32), None, cv2.INTER_LINEAR, borderValue=(np.nan,)).mean(axis=1)
    shaft, beyond = profile[:CLEAR].mean(), profile[-CLEAR:].mean()
    if np.isnan(profile).any() or shaft - beyond < 0.5:
        return None
    return start + 0.25 * (np.sum(np.clip((profile - beyond) / (shaft - beyond), -0.2, 1.2)) - 0.5) * outward
