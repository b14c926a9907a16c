"""Measures and removes the fan of the A-scans, from the needle itself. Points are in frame `oct`.

In an eye the beam pivots about the pupil, so a thing appears wider the higher it is, and a straight needle appears
bent. The fan is the growth of the lateral scale for each metre of height: 1 over the distance to the pivot, or 0 for
parallel A-scans.
"""

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.oct.robust import fit_robustly

MIN_FAN, MAX_FAN = 1 / 80e-3, 1 / 12e-3
"""A smaller fan is taken for noise, and no eye has a larger one, 1/m."""
MIN_HEIGHT = 0.6e-3
"""The least height of needle in view that shows its bend, m."""
MAX_POINTS = 400


def straighten(points: Array, origin: Array, fan: float) -> Array:
    """Returns the points as parallel A-scans would show them, with the lateral scale that they have at `origin`."""
    return _rescale(points, origin, 1 / (1 + fan * (origin[2] - points[..., 2:])))


def bend(points: Array, origin: Array, fan: float) -> Array:
    """Inverts `straighten`."""
    return _rescale(points, origin, 1 + fan * (origin[2] - points[..., 2:]))


def remaining_fan(points: Array, shoulder: Array, axis: Array, radius: float) -> float:
    """Returns the fan that is left in the points of a fitted needle, or NaN. `radius` divides its two cylinders."""
    if np.ptp(points[:, 2]) < MIN_HEIGHT:
        return np.nan
    offsets = 1e3 * (points[:: len(points) // MAX_POINTS + 1] - shoulder)
    along = offsets @ axis
    radial = offsets - along[:, None] * axis
    distances = np.linalg.norm(radial, axis=1)
    normals, on_body = radial / distances[:, None], distances > 1e3 * radius
    sideways = spatial.unit(np.array([-axis[1], axis[0], 0.0]))
    across = normals @ np.array([sideways, spatial.cross(axis, sideways)]).T
    widening = -offsets[:, 2] * np.sum(offsets[:, :2] * normals[:, :2], axis=1)
    terms = np.column_stack([across, along[:, None] * across, on_body, ~on_body, widening])
    return 1e3 * float(fit_robustly(terms, distances, np.ones(len(terms)), np.full(7, 1e-6), 1e-3)[0][-1])


def _rescale(points: Array, origin: Array, scale: Array) -> Array:
    return np.concatenate([origin[:2] + scale * (points[..., :2] - origin[:2]), points[..., 2:]], axis=-1)
