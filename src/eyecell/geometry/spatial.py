"""Rigid transforms as 4x4 matrices. `a_from_b` maps coordinates in frame b to frame a. Metres and radians."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from transforms3d import euler

Array = NDArray[Any]

_IDENTITY = np.eye(4)


def transform(position: ArrayLike = (0, 0, 0), rotation: Array | None = None) -> Array:
    matrix = _IDENTITY.copy()
    matrix[:3, 3] = position
    if rotation is not None:
        matrix[:3, :3] = rotation
    return matrix


def from_rpy(position: ArrayLike, rpy: Sequence[float]) -> Array:
    """Returns the transform for roll, pitch and yaw about the fixed x, y and z axes, as in URDF."""
    return transform(position, euler.euler2mat(*rpy))


def to_rpy(matrix: Array) -> tuple[float, float, float]:
    return euler.mat2euler(matrix[:3, :3])


def from_quaternion(position: ArrayLike, xyzw: Sequence[float]) -> Array:
    """Returns the transform for a quaternion of any length. A zero quaternion means no rotation."""
    (x, y, z, w), (a, b, c) = xyzw, np.asarray(position, float).tolist()
    s = 0.0 if (squared := x * x + y * y + z * z + w * w) < 1e-15 else 2 / squared
    return np.array([
        1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w), a,
        s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w), b,
        s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y), c,
        0.0, 0.0, 0.0, 1.0,
    ]).reshape(4, 4)  # fmt: skip


def to_quaternion(matrix: Array) -> tuple[float, float, float, float]:
    """Returns the quaternion x, y, z, w with w ≥ 0, by Shepperd's method, which starts from the largest element."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = matrix[:3, :3].tolist()
    if xx + yy + zz >= max(xx, yy, zz):
        x, y, z, w = zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz
    elif xx >= max(yy, zz):
        x, y, z, w = 1 + xx - yy - zz, xy + yx, xz + zx, zy - yz
    elif yy >= zz:
        x, y, z, w = xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx
    else:
        x, y, z, w = xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy
    size = math.copysign(math.hypot(x, y, z, w), w)
    return x / size, y / size, z / size, w / size


def rotation_about(vector: Array) -> Array:
    """Returns the 3x3 rotation matrix of a rotation vector (axis times angle)."""
    x, y, z = np.asarray(vector).tolist()
    angle = math.hypot(x, y, z)
    scale = math.sin(angle / 2) / angle if angle > 1e-15 else 0.0
    return from_quaternion((0.0, 0.0, 0.0), (scale * x, scale * y, scale * z, math.cos(angle / 2)))[:3, :3].copy()


def from_twist(twist: Array) -> Array:
    """Returns the transform with the translation `twist[:3]` and the rotation vector `twist[3:]`."""
    return transform(twist[:3], rotation_about(twist[3:]))


def twist(matrix: Array) -> Array:
    """Returns the translation and the rotation vector of a transform: the inverse of `from_twist`."""
    *axis, cosine = to_quaternion(matrix)
    sine = math.hypot(*axis)
    return np.append(matrix[:3, 3], np.multiply(axis, 2 * math.atan2(sine, cosine) / max(sine, 1e-15)))


def nearest_rigid(matrix: Array) -> Array:
    u, _, vt = np.linalg.svd(matrix[:3, :3])
    return transform(matrix[:3, 3], u @ vt)


def invert(matrix: Array) -> Array:
    rotation = matrix[:3, :3].T
    return transform(-rotation @ matrix[:3, 3], rotation)


def apply(matrix: Array, points: ArrayLike) -> Array:
    """Transforms one point (3,) or many (n, 3)."""
    return np.asarray(points) @ matrix[:3, :3].T + matrix[:3, 3]


def fit_similarity(points: Array, targets: Array) -> Array:
    """Returns the least-squares rotation, translation and scale from `points` to `targets` (Umeyama 1991)."""
    rotation, offsets = fit_rigid(points, targets)[:3, :3], points - points.mean(axis=0)
    linear = rotation * np.sum(offsets @ rotation.T * (targets - targets.mean(axis=0))) / np.sum(offsets**2)
    return transform(targets.mean(axis=0) - linear @ points.mean(axis=0), linear)


def fit_rigid(points: Array, targets: Array) -> Array:
    """Returns the least-squares rigid transform from `points` to `targets` (Kabsch). Both are (n, 3)."""
    centre, target_centre = points.mean(axis=0), targets.mean(axis=0)
    u, _, vt = np.linalg.svd((targets - target_centre).T @ (points - centre))
    rotation = u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt
    return transform(target_centre - rotation @ centre, rotation)


def length(vector: Array) -> float:
    return math.sqrt(vector @ vector)


def unit(vector: Array) -> Array:
    return vector / length(vector)


def cross(a: Array, b: Array) -> Array:
    """Returns the cross product of two single vectors, many times faster than `np.cross`."""
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def clamp_length(vector: Array, limit: float) -> Array:
    size = length(vector)
    return vector if size <= limit else vector * (limit / size)


def across(vector: Array, axis: Array) -> Array:
    """Returns the component of `vector` that is perpendicular to the unit vector `axis`."""
    return vector - (vector @ axis) * axis


def shaft_distance(tool: Array, point: Array) -> float:
    """Returns the distance from `point` to the z axis of the pose `tool`: Zhou (10)."""
    return length(across(point - tool[:3, 3], tool[:3, 2]))
