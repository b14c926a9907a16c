"""Image filters that ignore masked pixels."""

import cv2
import numpy as np

from eyecell.geometry.spatial import Array


def wide_blur(image: Array, sigma: float) -> Array:
    """Returns an approximate Gaussian blur, computed at a quarter of the size."""
    small = cv2.GaussianBlur(cv2.pyrDown(half := cv2.pyrDown(image)), (0, 0), sigma / 4)
    return cv2.pyrUp(cv2.pyrUp(small, dstsize=half.shape[1::-1]), dstsize=image.shape[1::-1])


def fill(image: Array, known: Array) -> Array:
    """Inpaints a float image by pull-push: a hole gets the mean of the nearest known pixels."""
    weight = known.astype(np.float32)
    if image.ndim == 3:
        weight = cv2.merge([weight] * image.shape[2])
    return _pull_push(image * weight, weight)


def _pull_push(weighted: Array, weight: Array) -> Array:
    if min(weight.shape[:2]) <= 2:
        return np.broadcast_to(weighted.sum(axis=(0, 1)) / (weight.sum(axis=(0, 1)) + 1e-12), weight.shape).copy()
    coarse = cv2.pyrUp(_pull_push(cv2.pyrDown(weighted), cv2.pyrDown(weight)), dstsize=weight.shape[1::-1])
    total = np.maximum(weight, 0.3)
    return (weighted + (total - weight) * coarse) / total


def dilate(mask: Array, pixels: int) -> Array:
    return cv2.dilate(mask.view(np.uint8), np.ones((2 * pixels + 1,) * 2, np.uint8)).view(bool)


def at_pixels(image: Array, pixels: Array) -> Array:
    """Returns the image's values at the nearest pixels. `pixels` are (x, y) and must be inside the image."""
    columns, rows = np.rint(pixels).astype(int).T
    return image[rows, columns]
