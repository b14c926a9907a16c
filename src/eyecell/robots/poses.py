"""Builds 4x4 poses inside compiled kinematics."""

import math

import numpy as np
from numba.extending import register_jitable

from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import Vector, plus, rotated


@register_jitable
def placed(parent: Array, x: Vector, y: Vector, z: Vector, origin: Vector) -> Array:
    """Returns the 4x4 pose of the frame that has these axes and this origin in the frame at `parent`."""
    pose = np.zeros((4, 4))
    for column, values in enumerate((rotated(parent, x), rotated(parent, y), rotated(parent, z))):
        pose[0, column], pose[1, column], pose[2, column] = values
    pose[0, 3], pose[1, 3], pose[2, 3] = plus(parent[:, 3], rotated(parent, origin))
    pose[3, 3] = 1.0
    return pose


@register_jitable
def posed(parent: Array, origin: Vector, angles: Vector) -> Array:
    """Returns the pose of a frame in `parent` that is turned about x, then the new y, then the new z."""
    cos_a, cos_b, cos_c = math.cos(angles[0]), math.cos(angles[1]), math.cos(angles[2])
    sin_a, sin_b, sin_c = math.sin(angles[0]), math.sin(angles[1]), math.sin(angles[2])
    x, y = (cos_b, sin_a * sin_b, -cos_a * sin_b), (0.0, cos_a, sin_a)
    z = sin_b, -sin_a * cos_b, cos_a * cos_b
    zero = (0.0, 0.0, 0.0)
    return placed(parent, plus(plus(zero, x, cos_c), y, sin_c), plus(plus(zero, y, cos_c), x, -sin_c), z, origin)


@register_jitable
def angles_to(axis: Vector) -> tuple[float, float, float]:
    """Returns the angles for `posed` that take z to the unit vector `axis`, without roll."""
    return math.atan2(-axis[1], axis[2]), math.atan2(axis[0], math.hypot(axis[1], axis[2])), 0.0
