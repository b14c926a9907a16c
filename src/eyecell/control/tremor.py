"""Micron's shelving filter: slow motion passes, deliberate motion is scaled down, and tremor is removed."""

import math

import numpy as np

from eyecell.control.settings import TremorSettings
from eyecell.core.kernels import compiled
from eyecell.geometry.spatial import Array

QUALITY = 0.62
FADE_FROM = 0.5
"""Fraction of the links' travel above which scaling fades out, so that the tip follows before they saturate."""
LONGEST_STEP = 0.02


class ShelvingFilter:
    """H = (1 − 1/k) LP(lower) + (1/k) LP(upper), both of second order. It starts at rest on its first sample."""

    def __init__(self, settings: TremorSettings) -> None:
        self._settings = settings
        self._state: Array | None = None

    def update(self, sample: Array, period: float, saturation: float = 0.0) -> Array:
        settings = self._settings
        if self._state is None:
            self._state = np.array([sample, 0 * sample] * 2)
        fade = min(max((saturation - FADE_FROM) / (1 - FADE_FROM), 0.0), 1.0)
        lower = settings.lower_corner + fade * (settings.upper_corner - settings.lower_corner)
        period = min(max(period, 0.0), LONGEST_STEP)
        self._state, output = _step(self._state, sample, lower, settings.upper_corner, settings.scale, period)
        return output


@compiled("mvffff")
def _step(state: Array, sample: Array, lower: float, upper: float, scale: float, period: float) -> tuple[Array, Array]:
    """Advances both low-pass filters. The rows of `state` are position and velocity of the lower, then the upper."""
    after, output = np.empty(state.shape), np.empty(len(sample))
    for k in range(len(sample)):
        for row, corner in ((0, lower), (2, upper)):
            omega = 2 * math.pi * corner
            acceleration = omega**2 * (sample[k] - state[row, k]) - omega / QUALITY * state[row + 1, k]
            after[row + 1, k] = state[row + 1, k] + period * acceleration
            after[row, k] = state[row, k] + period * after[row + 1, k]
        output[k] = after[0, k] + (after[2, k] - after[0, k]) / scale
    return after, output
