"""Locates a needle's end to about a pixel, from the colour difference between steel and the retina around it.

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
"""The radius of the window around the network's tip, and the largest correction of that tip, in network cells."""
SAMPLES = 40
"""The most samples along the window's side from which the colours of steel and retina are estimated."""
MIN_SEPARATION = 6.0
"""The least difference between the colours of steel and retina, in standard deviations of the retina's colour."""
MIN_ELONGATION = 1.4
"""The least ratio of the shaft's length in the window to its width. A shorter blob has no clear direction."""
END_LENGTH = 30
"""The length at the shaft's end to which the centreline is fitted, px."""
CLEARANCE = 6
"""How far beyond a tip the retina must be visible, px. Otherwise the field stop or glare may hide the true end."""
GLARE, GLARE_RADIUS = 235, 20
"""The grey level of a specular highlight, and the distance from one within which colour is unreliable, px."""


def measure_shaft_end(image: Array, segmentation: Segmentation, estimate: Array) -> Array | None:
    """Returns the end's pixel near `estimate`, or None for a grey image, open forceps or a partly hidden end."""
    cell = segmentation.image_from_cells[0, 0]
    box = Box.near(estimate, max(WINDOW * cell, END_LENGTH + 2 * CLEARANCE), Box.of_image(image))
    if image.ndim != 3 or min(box[2:]) < END_LENGTH:
        return None
    window = cv2.blur(box.cut(image), (3, 3))
    glare = cv2.inRange(window, (GLARE,) * 3, (255,) * 3)
    if glare.any():
        glare = cv2.dilate(glare, np.ones((2 * GLARE_RADIUS + 1,) * 2, np.uint8))
    usable = (segmentation.mask(FIELD, box) > 0) & (glare == 0)
    steel = _steel_fraction(window, segmentation.mask(INSTRUMENT, box) > 0, usable)
    if steel is None:
        return None
    shaft = cv2.morphologyEx(((steel > 0.55) & usable).view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    end = _find_end(largest_component(shaft), estimate - box[:2], np.where(usable, steel, np.float32(np.nan)))
    return None if end is None or spatial.length(end + box[:2] - estimate) > MAX_CORRECTION * cell else end + box[:2]


def largest_component(mask: Array) -> Array:
    """Returns x and y of the pixels in the largest connected component of a mask."""
    left, top, width, height = cv2.boundingRect(mask)
    if not width:
        return np.zeros((0, 2))
    part = mask[top : top + height, left : left + width]
    pixels = cv2.findNonZero(part).reshape(-1, 2)
    count, labels = cv2.connectedComponents(part)
    if count > 2:
        pixel_labels = labels[pixels[:, 1], pixels[:, 0]]
        pixels = pixels[pixel_labels == np.bincount(pixel_labels).argmax()]
    return np.array([pixels[:, 0] + left, pixels[:, 1] + top], float).T


def _steel_fraction(window: Array, instrument: Array, usable: Array) -> Array | None:
    """Returns each pixel's colour on a scale from 0 for retina to 1 for steel, or None if the two are too similar."""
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
    """Returns the fractions of blue and green in each pixel."""
    blue, green, red = (plane + np.float32(1) for plane in cv2.split(np.ascontiguousarray(image)))
    total = blue + green + red
    return cv2.merge([blue / total, green / total])


def _median(values: Array) -> Array:
    """Returns the median along the first axis, several times faster than `np.median`."""
    return np.sort(values, axis=0)[len(values) // 2]


def _find_end(points: Array, estimate: Array, steel: Array) -> Array | None:
    """Returns where the centreline of `points` changes from steel to retina. `steel` is NaN at unusable pixels."""
    if len(points) < END_LENGTH:
        return None
    variances, axes = np.linalg.eigh(np.cov(points.T))
    if variances[1] < MIN_ELONGATION**2 * variances[0]:
        return None
    outward = axes[:, 1] * np.copysign(1, (estimate - points.mean(axis=0)) @ axes[:, 1])
    along, side = points @ outward, np.array([-outward[1], outward[0]])
    end = along.max()
    near = points[(along > end - END_LENGTH) & (along < end - 3)]
    if len(near) < END_LENGTH:
        return None
    across = near @ side
    if len(near) < 0.5 * (END_LENGTH - 3) * np.ptp(across):
        return None  # The blob has a gap, as between the jaws of a forceps.
    start = (end - 2 * CLEARANCE) * outward + across.mean() * side
    samples = start + np.arange(0, 4 * CLEARANCE, 0.25)[:, None, None] * outward + np.array([[-1.0], [0], [1]]) * side
    profile = cv2.remap(steel, samples.astype(np.float32), None, cv2.INTER_LINEAR, borderValue=(np.nan,)).mean(axis=1)
    shaft, beyond = profile[:CLEARANCE].mean(), profile[-CLEARANCE:].mean()
    if np.isnan(profile).any() or shaft - beyond < 0.5:
        return None
    return start + 0.25 * (np.sum(np.clip((profile - beyond) / (shaft - beyond), -0.2, 1.2)) - 0.5) * outward
