"""A scope with a small round field that circles over a flat retina, with exact truth."""

import cv2
import numpy as np

from eyecell.geometry import planar
from eyecell.posegraph.lie import AFFINE
from support.clips import photograph

SIDE = 240
CENTRE = planar.image_centre(SIDE, SIDE)
RADII = np.hypot(*(np.indices((SIDE, SIDE)) - CENTRE[0]))
LIGHT = ((RADII < 116) * (1 - 0.4 * (RADII / 116) ** 2))[..., None]


def circling(turn):
    """photograph_from_frame after `turn` laps, with some roll, zoom and slant."""
    angle = 2 * np.pi * turn
    wobble = AFFINE.exp(np.array([0.06, 0.03, 0.03, 0.25, 0, 0]) * np.sin(angle * np.array([1.3, 2.1, 1.7, 0.8, 0, 0])))
    return planar.rigid((700 + 330 * np.cos(angle), 700 + 330 * np.sin(angle))) @ wobble @ planar.rigid(-CENTRE)


def scope_view(pose, seed, noise=4):
    image = cv2.warpAffine(photograph(), pose[:2], (SIDE, SIDE), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
    return np.clip(image * LIGHT + np.random.default_rng(seed).normal(0, noise, image.shape), 0, 255).astype(np.uint8)


def centre_errors(poses, truths):
    """In the first frame's pixels."""
    return np.linalg.norm(((np.array(poses) - np.linalg.inv(truths[0]) @ truths) @ [*CENTRE, 1])[:, :2], axis=1)


def write_lap(folder, turns):
    folder.mkdir()
    truths = np.array([circling(turn) for turn in turns])
    for index, pose in enumerate(truths):
        cv2.imwrite(str(folder / f"{index}.png"), scope_view(pose, index))
    return truths
