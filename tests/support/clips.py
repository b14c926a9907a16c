"""Views of a flat retina with exact truth, made without the simulator."""

from functools import cache

import cv2
import numpy as np
from skimage import data

from eyecell.geometry import planar
from eyecell.signals import Stamped
from eyecell.vision.settings import SlamSettings
from eyecell.vision.slam import VesselSlam

SIZE = (640, 480)
CENTRE = planar.image_centre(*SIZE)


@cache
def photograph():
    return cv2.cvtColor(data.retina(), cv2.COLOR_RGB2BGR)


def motion(x, y, degrees=0.0):
    """From a moved view's pixels to the first view's."""
    return planar.about(CENTRE, planar.rigid((x, y), np.radians(degrees)))


def view(pose, seed=0, noise=2):
    to_photograph = planar.rigid((300, 330)) @ pose
    image = cv2.warpAffine(photograph(), to_photograph[:2], SIZE, flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
    return np.clip(image + np.random.default_rng(seed).normal(0, noise, image.shape), 0, 255).astype(np.uint8)


def started(frames=8, notify=print, **settings):
    slam = VesselSlam(SlamSettings(**settings), notify=notify)
    for index in range(frames):
        slam.update(Stamped(index / 30, view(np.eye(3), index)))
    return slam


def mapped(slam):
    return np.nan_to_num(slam.vessel_map(0).probability) > 0.5


def errors(found, truth):
    """Of the centre in pixels, and of the angle in degrees."""
    shift = np.linalg.norm(planar.apply(found, CENTRE) - planar.apply(truth, CENTRE))
    return shift, abs(np.degrees(planar.angle_of(found) - planar.angle_of(truth)))


def write_frames(folder, count):
    """A drift of (4, -2) pixels a frame, in files numbered without padding."""
    folder.mkdir()
    for index in range(count):
        (folder / f"frame{index}.png").write_bytes(cv2.imencode(".png", view(motion(4 * index, -2 * index), index))[1])
    return folder
