"""Views like those of real surgery, with exact truth, made without the simulator or the training code."""

import cv2
import numpy as np

from eyecell.geometry import planar
from support.clips import SIZE, view

TINTS = {"blue": (170, 140, 100), "green": (110, 200, 140), "mauve": (160, 110, 150)}
FIELD_CENTRE, FIELD_RADIUS = (370, 200), 115


def bare_tissue(pose, contrast=0.03):
    """Mottled, with no vessel at all."""
    mottle = cv2.GaussianBlur(np.random.default_rng(7).normal(size=(700, 900)), (0, 0), 2.0)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return 1 + contrast * cv2.warpAffine(
        mottle / mottle.std(), (planar.rigid((130, 110)) @ pose)[:2], SIZE, flags=flags
    )


def faint_vessels(pose):
    green = view(pose, noise=0)[..., 1].astype(float)
    return 0.5 + 0.5 * green / cv2.blur(green, (41, 41))


def forceps(tip, heading, scale=1.0):
    """The share of each pixel that open forceps cover. `tip` is between the jaws."""
    mask, place = np.zeros(SIZE[::-1], np.uint8), planar.rigid(tip, heading) @ np.diag([scale, scale, 1])
    parts = [([(36, 0), (400, 0)], 11), *(([(36, 0), (16, 11 * side), (0, 11 * side)], 3) for side in (-1, 1))]
    for corners, width in parts:
        cv2.polylines(mask, [planar.apply(place, corners).round().astype(np.int32)], False, 255, round(scale * width))
    return mask / 255


def operation(tissue, tint="blue", tip=None, shadow=None, heading=0.3, seed=0):
    """A small lit field in a dim surround. `tip` and `shadow` are where the forceps and their shadow end."""
    colour, (rows, columns) = np.array(TINTS[tint], float), np.indices(SIZE[::-1])
    image = tissue[..., None] * colour
    if shadow is not None:
        image *= 1 - 0.3 * cv2.GaussianBlur(forceps(shadow, heading + 0.25, 1.3), (0, 0), 2.5)[..., None]
    if tip is not None:
        steel = cv2.GaussianBlur(forceps(tip, heading), (0, 0), 0.8)[..., None]
        image += steel * (0.3 * (colour + colour.mean()) - image)
    radius = np.hypot(columns - FIELD_CENTRE[0], rows - FIELD_CENTRE[1]) / FIELD_RADIUS
    lit = np.clip((1 - radius) * 20, 0, 1)[..., None]
    image = lit * image * (1 - 0.25 * radius**2)[..., None] + (1 - lit) * 0.22 * colour
    return np.clip(image + np.random.default_rng(seed).normal(0, 2, image.shape), 0, 255).astype(np.uint8)
