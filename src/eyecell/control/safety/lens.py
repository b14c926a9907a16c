"""The room that the lens takes up in a usual eye, as an ellipsoid. Nothing in the cell measures it."""

import math

import numpy as np

from eyecell.core.kernels import compiled
from eyecell.geometry.spatial import Array

ABOVE_CENTRE = np.array([0.0, 0.0, 6.3e-3])
RADII = np.array([4.75e-3, 4.75e-3, 2.15e-3])
"""An adult's lens is about 9.5 mm across and 4.3 mm thick, and begins 3.5 mm behind the cornea, m."""


@compiled("vvvv")
def level(pivot: Array, tip: Array, centre: Array, radii: Array) -> float:
    """Returns the factor by which the ellipsoid could grow before it meets the shaft. Under 1 the shaft is in it."""
    start_squared = start_along = along_squared = 0.0
    for axis in range(3):
        start, along = (pivot[axis] - centre[axis]) / radii[axis], (tip[axis] - pivot[axis]) / radii[axis]
        start_squared += start * start
        start_along += start * along
        along_squared += along * along
    share = min(max(-start_along / (along_squared + 1e-12), 0.0), 1.0)
    return math.sqrt(max(start_squared + 2 * share * start_along + share**2 * along_squared, 0.0))
