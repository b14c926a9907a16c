"""A surgeon's hand on Micron: it goes where it is meant to, with drift and tremor on top."""

import math

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.sim.settings import HandSettings

BANDS = ((0.2, 1.0, 0.72), (1.2, 7.8, 0.06), (8.0, 12.0, 0.22))
"""Drift, jerks and tremor: the lowest and highest frequency in Hz, and the share of the tip's variance."""
SPACING = 0.2
"""Between the frequencies, Hz. So any 5 s hold the whole of the stated RMS."""
WOBBLE = 6.0
"""The handle's turning about the tip, in radians for each metre of the tip's motion."""
REACTION = 0.15
"""Of each of two lags with which the hand goes to its goal, s."""


class Hand:
    """Its pose is the handle's x, y, z and three angles, for a tip `reach` along the handle's z."""

    def __init__(self, settings: HandSettings, pose: Array, reach: float, rng: np.random.Generator) -> None:
        frequencies = [np.arange(low, high + SPACING / 2, SPACING) for low, high, _ in BANDS]
        shares = [
            share * band**-power / np.sum(band**-power)
            for band, (*_, share), power in zip(frequencies, BANDS, (1.0, 1.0, 0.0), strict=True)
        ]
        self._rates = math.tau * np.concatenate(frequencies)
        amplitudes = settings.rms * np.sqrt(2 / 3 * np.concatenate(shares))
        self._waves = np.outer(amplitudes, np.repeat([1, WOBBLE], 3)) * np.exp(
            1j * rng.uniform(0, math.tau, (len(amplitudes), 6))
        )
        self._reach = reach
        self.goal = self._heading = self._intended = pose

    def advance(self, times: Array, period: float) -> Array:
        """The pose at each of `times`, which end this period."""
        before, share = self._intended, -math.expm1(-period / REACTION)
        self._heading = self._heading + share * (self.goal - self._heading)
        self._intended = before + share * (self._heading - before)
        steady = before + np.outer(np.arange(1, len(times) + 1) / len(times), self._intended - before)
        poses = steady + self.error_at(times)
        poses[:, :3] += self._reach * (_axes(steady) - _axes(poses))
        return poses

    def error_at(self, times: Array) -> Array:
        """The unaided tip's distance from where it is meant to be, along the mount's axes, and the handle's angles."""
        return (np.exp(1j * np.outer(times, self._rates)) @ self._waves).real


def handle_pose(mount: Array, tip: Array, axis: Array, reach: float) -> Array:
    """The pose that puts the unaided tip and shaft there. Both are in `world`."""
    x, y, z = mount[:3, :3].T @ axis
    origin = spatial.apply(spatial.invert(mount), tip - reach * axis)
    return np.array([*origin, math.atan2(-y, z), math.atan2(x, math.hypot(y, z)), 0.0])


def _axes(poses: Array) -> Array:
    roll, pitch = poses[:, 3], poses[:, 4]
    return np.column_stack([np.sin(pitch), -np.sin(roll) * np.cos(pitch), np.cos(roll) * np.cos(pitch)])
