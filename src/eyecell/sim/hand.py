"""A surgeon's hand on Micron: it moves to its goal, with drift and tremor added."""

import math

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.sim.settings import HandSettings

BANDS = ((0.2, 1.0, 0.72), (1.2, 7.8, 0.06), (8.0, 12.0, 0.22))
"""For drift, jerks and tremor: the lowest and highest frequency in Hz, and the fraction of the tip's variance."""
SPACING = 0.2
"""Spacing of the frequencies, Hz. With it, any 5 s of motion have the stated RMS."""
WOBBLE = 6.0
"""Rotation of the handle about the tip per metre of the tip's motion, rad/m."""
REACTION = 0.15
"""Time constant of each of the two first-order lags with which the hand moves to its goal, s."""


class Hand:
    """A simulated hand. Its pose is the handle's x, y, z and three angles; the tip is `reach` along its z."""

    def __init__(self, settings: HandSettings, pose: Array, reach: float, rng: np.random.Generator) -> None:
        frequencies = [np.arange(low, high + SPACING / 2, SPACING) for low, high, _ in BANDS]
        shares = [
            share * band**-power / np.sum(band**-power)
            for band, (*_, share), power in zip(frequencies, BANDS, (1.0, 1.0, 0.0), strict=True)
        ]
        self._rates = math.tau * np.concatenate(frequencies)
        amplitudes = settings.rms * np.sqrt(2 / 3 * np.concatenate(shares))
        phases = rng.uniform(0, math.tau, (len(amplitudes), 6))
        self._waves = np.outer(amplitudes, np.repeat([1, WOBBLE], 3)) * np.exp(1j * phases)
        self._reach = reach
        self.goal = self._lagged_goal = self._intended = pose

    def advance(self, times: Array, period: float) -> Array:
        """Advances by one period, and returns the pose at each of `times`, which lie in that period."""
        before, share = self._intended, -math.expm1(-period / REACTION)
        self._lagged_goal = self._lagged_goal + share * (self.goal - self._lagged_goal)
        self._intended = before + share * (self._lagged_goal - before)
        steady = before + np.outer(np.arange(1, len(times) + 1) / len(times), self._intended - before)
        poses = steady + self.error_at(times)
        poses[:, :3] += self._reach * (_shaft_axes(steady) - _shaft_axes(poses))
        return poses

    def error_at(self, times: Array) -> Array:
        """Returns the unaided tip's position error along the mount's axes, and the errors of the handle's angles."""
        return (np.exp(1j * np.outer(times, self._rates)) @ self._waves).real


def handle_pose(mount: Array, tip: Array, axis: Array, reach: float) -> Array:
    """Returns the handle's pose that puts the unaided tip at `tip` and the shaft along `axis`, both in `world`."""
    x, y, z = mount[:3, :3].T @ axis
    origin = spatial.apply(spatial.invert(mount), tip - reach * axis)
    return np.array([*origin, math.atan2(-y, z), math.atan2(x, math.hypot(y, z)), 0.0])


def _shaft_axes(poses: Array) -> Array:
    roll, pitch = poses[:, 3], poses[:, 4]
    return np.column_stack([np.sin(pitch), -np.sin(roll) * np.cos(pitch), np.cos(roll) * np.cos(pitch)])
