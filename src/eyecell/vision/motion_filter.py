"""The paper's constant-velocity Kalman filter, on the x, y and angle of the frame's centre in the map."""

import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array

ACCELERATION = np.array([2000.0, 2000.0, 10.0])
"""Standard deviations in px/s² and rad/s². An eye can jerk, so a good match is trusted almost fully."""
MAX_COAST = 0.1
"""A velocity says nothing about a frame later than this, s."""


class MotionFilter:
    def __init__(self, pose: Array, centre: Array, stamp: float) -> None:
        self.pose, self._centre, self._stamp = pose, centre, stamp
        self._velocity = np.zeros(3)
        self._covariance = np.diag(np.concatenate([np.zeros(3), (ACCELERATION * MAX_COAST) ** 2]))

    def predict(self, stamp: float) -> Array:
        return self._shifted(self.pose, self._velocity * self._elapsed(stamp))

    def correct(self, measured: Array, covariance: Array, stamp: float) -> None:
        """What an affine pose has beyond position and angle is taken as measured."""
        elapsed = self._elapsed(stamp)
        transition = np.eye(6) + elapsed * np.eye(6, k=3)
        push = np.vstack([np.diag(ACCELERATION * elapsed**2 / 2), np.diag(ACCELERATION * elapsed)])
        prior = transition @ self._covariance @ transition.T + push @ push.T
        innovation = self._state(measured) - self._state(self.predict(stamp))
        innovation[2] = planar.wrap(innovation[2])
        gain = np.linalg.solve(prior[:3, :3] + covariance, prior[:3]).T
        self._covariance = prior - gain @ prior[:3]
        self._velocity = self._velocity + gain[3:] @ innovation
        self.pose, self._stamp = self._shifted(measured, gain[:3] @ innovation - innovation), stamp

    def _elapsed(self, stamp: float) -> float:
        """Frames with equal stamps, or with stamps that run backwards, count as a hundredth of a second apart."""
        return min(max(stamp - self._stamp, 0.01), MAX_COAST)

    def _state(self, pose: Array) -> Array:
        return np.append(planar.apply(pose, self._centre), planar.angle_of(pose))

    def _shifted(self, pose: Array, change: Array) -> Array:
        centre = planar.apply(pose, self._centre)
        return planar.about(centre, planar.rigid(change[:2], change[2])) @ pose
