"""Compiles the kernels, or loads them from the cache, so that no real frame waits for that."""

import cv2
import numpy as np

from eyecell.dense.settings import DenseSettings
from eyecell.dense.slam import DenseSlam
from eyecell.geometry.lens import Lens


def warm_up() -> None:
    wall = cv2.GaussianBlur(np.random.default_rng(0).integers(90, 150, (120, 170), np.uint8), (0, 0), 1.5)
    slam = DenseSlam(DenseSettings(keyframe_distance=1e-3), Lens((160, 120), np.array([100.0, 100, 80, 60])))
    for shift in range(2):
        slam.update(float(shift), wall[:, shift : shift + 160].copy())
    slam.model.bend()
