"""How far the map itself may lie from the first frame's coordinates, which a fit to the map cannot show."""

import numpy as np

from eyecell.core.kernels import compiled
from eyecell.geometry.spatial import Array
from eyecell.vision.vessels.refinement import Alignment

NEW_GROUND = 4.0
"""Poses' worth of error that the map takes on while the view moves by its own width over new ground."""


def grow_drift(drift: Array, alignment: Alignment, centre: Array, new_share: float, frames: float) -> Array:
    """A frame's error passes into the ground that it is first to see, and by one part in `frames` into the rest.

    `drift` is the covariance of x, y and angle about the map's origin; `centre` is the frame's, in the map.
    """
    return _plus_moved(drift, alignment.covariance, -centre, NEW_GROUND * new_share + 1 / frames**2)


def total_covariance(drift: Array, alignment: Alignment, centre: Array) -> Array:
    """Of the frame's centre and angle. Where no one pose fits the whole frame, the misfit counts too."""
    total = _plus_moved(alignment.covariance, drift, centre, 1.0)
    for axis in range(2):
        total[axis, axis] += alignment.misfit**2
    return total


def moved_covariance(covariance: Array, arm: Array) -> Array:
    """Returns a covariance of x, y and angle, taken about a point that is `arm` further on."""
    return _plus_moved(np.zeros((3, 3)), covariance, arm, 1.0)


@compiled("mmvf")
def _plus_moved(base: Array, covariance: Array, arm: Array, share: float) -> Array:
    """`base` plus a share of `covariance`, taken about a point that is `arm` further on."""
    total, lever = base.copy(), (-arm[1], arm[0], 0.0)
    for i in range(3):
        for j in range(3):
            swing = lever[i] * covariance[2, j] + lever[j] * covariance[i, 2] + lever[i] * lever[j] * covariance[2, 2]
            total[i, j] += share * (covariance[i, j] + swing)
    return total
