"""The paper's constant-velocity Kalman filter, on the x, y and angle of the frame's centre in the map."""

import math

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array

ACCELERATION = (2000.0, 2000.0, 10.0)
"""The process noise's standard deviations, px/s² and rad/s². They are large because an eye can jerk."""
JUMP = 3.5
"""The innovation from which the eye has jerked and the filter restarts to avoid lag, in standard deviations."""
MAX_EXTRAPOLATION = 0.1
"""The longest time over which the velocity is extrapolated, s."""


class _Axis:
    """The filter for one coordinate. It stores the velocity, and the covariance of position and velocity."""

    def __init__(self, acceleration: float) -> None:
        self._acceleration, self.velocity = acceleration, 0.0
        self._covariance = 0.0, 0.0, (acceleration * MAX_EXTRAPOLATION) ** 2

    def correct(self, moved: float, variance: float, elapsed: float) -> float:
        """Takes the measured motion since the last estimate, and returns what to add to that measurement."""
        position, cross, velocity = self._covariance
        noise = (self._acceleration * elapsed) ** 2
        position += 2 * elapsed * cross + elapsed**2 * (velocity + noise / 4)
        cross, velocity = cross + elapsed * (velocity + noise / 2), velocity + noise
        innovation, total = moved - self.velocity * elapsed, position + variance
        if innovation**2 > JUMP**2 * total:
            self.velocity, self._covariance = 0.0, (variance, 0.0, (self._acceleration * MAX_EXTRAPOLATION) ** 2)
            return 0.0
        self.velocity += cross / total * innovation
        self._covariance = position * variance / total, cross * variance / total, velocity - cross**2 / total
        return -variance / total * innovation


class MotionFilter:
    def __init__(self, pose: Array, centre: Array, stamp: float) -> None:
        self.pose, self._centre, self._stamp = pose, centre.tolist(), stamp
        self._axes = [_Axis(acceleration) for acceleration in ACCELERATION]

    def predict(self, stamp: float) -> Array:
        return self._shifted(self.pose, *(axis.velocity * self._elapsed(stamp) for axis in self._axes))

    def correct(self, measured: Array, covariance: Array, stamp: float) -> None:
        """Filters position and angle. The scale and shear of an affine pose are taken as measured."""
        (x, y, angle), before = self._state(measured), self._state(self.pose)
        moves = x - before[0], y - before[1], planar.wrap(angle - before[2])
        steps = zip(self._axes, moves, covariance.diagonal().tolist(), strict=True)
        changes = [axis.correct(moved, variance, self._elapsed(stamp)) for axis, moved, variance in steps]
        self.pose, self._stamp = self._shifted(measured, *changes), stamp

    def _elapsed(self, stamp: float) -> float:
        """Returns the time step, at least 0.01 s even if the stamps repeat or go backwards."""
        return min(max(stamp - self._stamp, 0.01), MAX_EXTRAPOLATION)

    def _state(self, pose: Array) -> tuple[float, float, float]:
        (a, b, tx), (c, d, ty) = pose[:2].tolist()
        u, v = self._centre
        return a * u + b * v + tx, c * u + d * v + ty, math.atan2(c - b, a + d)

    def _shifted(self, pose: Array, right: float, down: float, angle: float) -> Array:
        x, y, _ = self._state(pose)
        return planar.about((x, y), planar.rigid((right, down), angle)) @ pose
