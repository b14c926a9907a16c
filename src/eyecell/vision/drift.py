"""Estimates how far the map has drifted from the first frame's coordinates, which a fit to the map cannot show."""

import numpy as np

from eyecell.core.kernels import compiled
from eyecell.geometry.spatial import Array
from eyecell.vision.vessels.refinement import Alignment

NEW_AREA_DRIFT = 4.0
"""The pose covariances that are added to the drift while the view moves by its own width into an unmapped area."""


def grow_drift(drift: Array, alignment: Alignment, centre: Array, new_share: float, frames: float) -> Array:
    """Returns `drift`, the covariance of x, y and angle about the map's origin, after one more frame.

    The frame's error goes fully into newly mapped cells, and by 1 / `frames` into the others. `centre` is the frame's
    centre in the map.
    """
    return _add_shifted(drift, alignment.covariance, -centre, NEW_AREA_DRIFT * new_share + 1 / frames**2)


def total_covariance(drift: Array, alignment: Alignment, centre: Array) -> Array:
    """Returns the covariance of the frame's centre and angle, including the map's drift and the fit's residual."""
    total = _add_shifted(alignment.covariance, drift, centre, 1.0)
    for axis in range(2):
        total[axis, axis] += alignment.misfit**2
    return total


def shift_covariance(covariance: Array, offset: Array) -> Array:
    """Returns a covariance of x, y and angle about a reference point that is moved by `offset`."""
    return _add_shifted(np.zeros((3, 3)), covariance, offset, 1.0)


@compiled("mmvf")
def _add_shifted(base: Array, covariance: Array, offset: Array, weight: float) -> Array:
    """Returns base + weight · covariance, with the reference point of `covariance` moved by `offset`."""
    total, lever = base.copy(), (-offset[1], offset[0], 0.0)
    for i in range(3):
        for j in range(3):
            extra = lever[i] * covariance[2, j] + lever[j] * covariance[i, 2] + lever[i] * lever[j] * covariance[2, 2]
            total[i, j] += weight * (covariance[i, j] + extra)
    return total
