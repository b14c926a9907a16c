"""Computes the bent tip from the robot's pose, the loads and the joint filter's state, whose indices are below."""

import math

import numpy as np

from eyecell.core.kernels import compiled
from eyecell.geometry.spatial import Array

LOG_THETA, SLOPE, CURVE = 0, 1, 2
"""The log of θ = 1/3EI at mid depth, and its change with depth: a real shaft is not uniform."""
SKEW = 3
"""Three entries: the gratings' calibration errors, which rotate, stretch and shear the force."""
TIP_GAIN, SHORTENING = 6, 7
"""The relative errors of the tip force's effect, and of the shortening of a bent shaft."""
MOUNT = 8
"""Three entries: the robot's position error in `world`."""
RESIDUAL = 11
"""Three entries: the current model error, in the tool's frame."""
OCT = 14
"""Three entries: the OCT scanner's position error in `world`."""
TURN, SHIFT = 17, 20
"""Three entries each: the rotation and the translation that correct the camera's registration."""
SIZE = 23
MID_DEPTH, DEPTH_SPAN = 0.3, 0.25
"""The centre and the scale of the normalised depth, as fractions of the shaft's length."""


@compiled("vmvf")
def bent_tip(state: Array, pose: Array, loads: Array, length: float) -> tuple[Array, Array, float]:
    """Returns the tip in `world`, its Jacobian by the state, and 3EI at this depth. `loads` come from `LoadFilter.at`.

    It is Ebrahimi (4), plus the tip's own force, and the shortening of an arc that the paper neglects.
    """
    depth = min(max(loads[4], 0.0), length)
    outside, offset = length - depth, (depth / length - MID_DEPTH) / DEPTH_SPAN
    theta = math.exp(state[LOG_THETA] + state[SLOPE] * offset + state[CURVE] * offset**2)
    beta, tip_beta = theta * outside**2 * (outside + 1.5 * depth), math.exp(state[LOG_THETA]) * length**3
    fx, fy = beta * loads[0], beta * loads[1]
    rotation, stretch, shear = state[SKEW], state[SKEW + 1], state[SKEW + 2]
    sx, sy = (1 + stretch) * fx + (shear - rotation) * fy, (shear + rotation) * fx + (1 - stretch) * fy
    tx, ty = tip_beta * loads[2], tip_beta * loads[3]
    x, y = sx + (1 + state[TIP_GAIN]) * tx, sy + (1 + state[TIP_GAIN]) * ty
    # Half the integral of the squared slope, for a load at the sclera.
    shortening = (0.6 * outside + 1.125 * depth) / (outside + 1.5 * depth) ** 2
    local = np.zeros((3, SIZE + 1))
    for column, dx, dy in (
        (LOG_THETA, x, y), (SLOPE, sx * offset, sy * offset), (CURVE, sx * offset**2, sy * offset**2),
        (SKEW, -fy, fx), (SKEW + 1, fx, -fy), (SKEW + 2, fy, fx), (TIP_GAIN, tx, ty),
    ):  # fmt: skip
        local[0, column], local[1, column] = dx, dy
        local[2, column] = -2 * shortening * (1 + state[SHORTENING]) * (x * dx + y * dy)
    local[2, SHORTENING] = -shortening * (x * x + y * y)
    for axis, value in enumerate((x, y, (1 + state[SHORTENING]) * local[2, SHORTENING])):
        local[axis, RESIDUAL + axis], local[axis, SIZE] = 1.0, value + state[RESIDUAL + axis]
    tip, jacobian = np.empty(3), np.zeros((3, SIZE))
    for i in range(3):
        tip[i], jacobian[i, MOUNT + i] = pose[i, 3] + state[MOUNT + i], 1.0
        for j in range(3):
            tip[i] += pose[i, j] * local[j, SIZE]
            for column in range(OCT):
                jacobian[i, column] += pose[i, j] * local[j, column]
    return tip, jacobian, 1 / theta
