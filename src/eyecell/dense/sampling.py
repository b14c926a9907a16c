"""Texture pyramids and bilinear sampling, for the tracker and the patch matcher."""

import cv2
import numpy as np

from eyecell.core.kernels import inlined
from eyecell.geometry.spatial import Array

LEVELS = 4


def pyramid(texture: Array, usable: Array, levels: int = LEVELS) -> list[Array]:
    """Returns levels with four channels: texture, x and y gradient, usable weight. Pixel p of level l is p 2^l."""
    layers, weight = [], usable.astype(np.float32)
    for _ in range(levels):
        gradients = [cv2.Sobel(texture, cv2.CV_32F, *order, ksize=1, scale=0.5) for order in ((1, 0), (0, 1))]
        layers.append(cv2.merge([texture, *gradients, weight]))
        texture, weight = cv2.pyrDown(texture), cv2.pyrDown(weight)
    return layers


@inlined
def sample(level: Array, x: float, y: float) -> tuple[float, float, float, float]:
    """Returns the four channels at (x, y) by bilinear interpolation, or zeros outside the image."""
    if not (0 <= x < level.shape[1] - 1 and 0 <= y < level.shape[0] - 1):
        return 0.0, 0.0, 0.0, 0.0
    i, j = np.uint32(y), np.uint32(x)
    k, m = np.uint32(i + 1), np.uint32(j + 1)
    d = (y - i) * (x - j)
    b, c = x - j - d, y - i - d
    a = 1 - b - c - d
    return (
        a * level[i, j, 0] + b * level[i, m, 0] + c * level[k, j, 0] + d * level[k, m, 0],
        a * level[i, j, 1] + b * level[i, m, 1] + c * level[k, j, 1] + d * level[k, m, 1],
        a * level[i, j, 2] + b * level[i, m, 2] + c * level[k, j, 2] + d * level[k, m, 2],
        a * level[i, j, 3] + b * level[i, m, 3] + c * level[k, j, 3] + d * level[k, m, 3],
    )


@inlined
def moved(pose: Array, x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    """Returns a point (w = 1) or a direction (w = 0), transformed by `pose`."""
    return (
        pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z + pose[0, 3] * w,
        pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z + pose[1, 3] * w,
        pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z + pose[2, 3] * w,
    )
