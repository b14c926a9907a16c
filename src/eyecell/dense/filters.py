"""Image filters that leave masked pixels out."""

import cv2
import numpy as np

from eyecell.geometry.spatial import Array


def wide_blur(image: Array, sigma: float) -> Array:
    """Nearly Gaussian, at a quarter of the size."""
    small = cv2.GaussianBlur(cv2.pyrDown(half := cv2.pyrDown(image)), (0, 0), sigma / 4)
    return cv2.pyrUp(cv2.pyrUp(small, dstsize=half.shape[1::-1]), dstsize=image.shape[1::-1])


def fill(image: Array, known: Array) -> Array:
    """Inpaints a float image by pull and push: a hole takes the mean of the smallest surroundings that have one."""
    weight = known.astype(np.float32)
    if image.ndim == 3:
        weight = cv2.merge([weight] * image.shape[2])
    return _fill(image * weight, weight)


def _fill(weighted: Array, weight: Array) -> Array:
    if min(weight.shape[:2]) <= 2:
        return np.broadcast_to(weighted.sum(axis=(0, 1)) / (weight.sum(axis=(0, 1)) + 1e-12), weight.shape).copy()
    coarse = cv2.pyrUp(_fill(cv2.pyrDown(weighted), cv2.pyrDown(weight)), dstsize=weight.shape[1::-1])
    trust = np.maximum(weight, 0.3)
    return (weighted + (trust - weight) * coarse) / trust


def grow(mask: Array, pixels: int) -> Array:
    return cv2.dilate(mask.view(np.uint8), np.ones((2 * pixels + 1,) * 2, np.uint8)).view(bool)


def at_pixels(image: Array, pixels: Array) -> Array:
    """The nearest values. `pixels` are (x, y), inside the image."""
    columns, rows = np.rint(pixels).astype(int).T
    return image[rows, columns]
