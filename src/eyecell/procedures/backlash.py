"""Learns the robot's backlash from OCT, and takes it up."""

import math
from collections import deque

import numpy as np

from eyecell.geometry.spatial import Array

WIDTHS = np.linspace(0, 60e-6, 25)
"""The candidates for the play at the tip, m."""
SMALL_MOVE, WORST_MISS = 0.12e-3, 25e-6
"""Scans further apart than this are not compared, and a miss counts for no more than this, m."""
ENOUGH = 12
"""The number of compared scans before which no play is assumed."""
TAKE_UP_GAIN, CLEAR_SPEED = 30.0, 40e-6
"""The rate at which the play is crossed, 1/s, and the wanted speed from which it is crossed at that full rate, m/s."""


class Backlash:
    """A tip trails its drive by up to half the play. One such tip is run for each width, and OCT picks the best."""

    def __init__(self) -> None:
        self._lags, self._driven = np.zeros((len(WIDTHS), 3)), np.full(3, np.nan)
        self._history: deque[tuple[float, Array]] = deque(maxlen=100)
        self._misses, self._compared, self._best = np.zeros(len(WIDTHS)), 0, 0
        self._last_errors, self._last_height = np.zeros(len(WIDTHS)), math.nan

    @property
    def width(self) -> float:
        return float(WIDTHS[self._best])

    def advance(self, stamp: float, driven: Array) -> None:
        """Takes the tip's position by the encoders, in `world`."""
        if math.isfinite(self._driven[0]):
            half = WIDTHS[:, None] / 2
            self._lags = np.maximum(np.minimum(self._lags - (driven - self._driven), half), -half)
        self._driven = driven
        self._history.append((stamp, self._lags))

    def lag(self, stamp: float = math.inf) -> Array:
        """Returns the offset of the tip from where the encoders put it, now or at a recent time, m."""
        return self._lags_at(stamp)[self._best]

    def add_scan(self, stamp: float, expected: float, seen: float) -> None:
        """Takes the tip's z without any play, and as OCT saw it. Only changes count, so an offset does no harm."""
        errors = seen - expected - self._lags_at(stamp)[:, 2]
        if abs(expected - self._last_height) < SMALL_MOVE:
            self._misses += np.minimum((errors - self._last_errors) ** 2, WORST_MISS**2)
            self._compared += 1
            self._best = int(self._misses.argmin()) if self._compared >= ENOUGH else 0
        self._last_errors, self._last_height = errors, expected

    def take_up(self, speed: float) -> float:
        """Returns the speed along z to add to a wanted one, so that the drive crosses the play quickly, m/s."""
        slack = self.width / 2 + math.copysign(1, speed) * self.lag()[2]
        return TAKE_UP_GAIN * slack * min(max(speed / CLEAR_SPEED, -1.0), 1.0)

    def _lags_at(self, stamp: float) -> Array:
        return next((lags for time, lags in reversed(self._history) if time <= stamp + 1e-4), self._lags)
