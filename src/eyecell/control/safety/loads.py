"""What the guard takes from the gratings: the forces on the shaft and on the tip, and how suddenly they change."""

import math
from collections import deque

import numpy as np

from eyecell.core.kernels import compiled
from eyecell.core.timing import Inbox
from eyecell.geometry.spatial import Array
from eyecell.signals import ToolForces

RISE, BEFORE = 0.01, 0.03
"""A step of the sclera force is its rise within RISE, over its mean in the time BEFORE that, s."""
GROWTH_TIME = 0.1
"""The time over which the sclera force's growth is measured, s. The arm stops in less."""
HISTORY = 256
"""The number of samples that are kept. It covers both times at 5 kHz."""
NOISE_TIME, NOISE_SIGMAS = 1.0, 5.0
"""The time over which the steps' own noise is averaged, s, and the multiple of it that noise alone does not reach."""


class Loads:
    def __init__(self) -> None:
        self._batches: Inbox[ToolForces] = Inbox(capacity=256)
        self._history, self._step_variance = np.zeros((0, 3)), 0.0
        self._recent_sizes: deque[tuple[float, float]] = deque(maxlen=HISTORY)
        self.stamp = math.nan
        self.sclera_force = (0.0, 0.0)
        """The sclera's force on the shaft, along the tool's x and y, N."""
        self.growth = 0.0
        """By how much its size has grown in the last GROWTH_TIME, N. It is 0 while it falls."""
        self.tip_force = 0.0
        """The size of the force across the tip, N."""
        self.step = (0.0, 0.0)
        """The sclera force's largest step since the last control step, N. It is 0 unless it stands out of the noise."""

    def add(self, forces: ToolForces) -> None:
        self._batches.put(forces.stamp, forces)

    def advance(self, now: float) -> None:
        """Takes the batches up to and including `now`: one step later, a jolt has dragged the needle twice as far."""
        self.step, largest = (0.0, 0.0), NOISE_SIGMAS * math.sqrt(self._step_variance)
        for stamp, forces in self._batches.take(now + 1e-6):
            sclera = np.asarray(forces.sclera, float)
            if not math.isfinite(sum(mean := _mean_force(sclera))):
                continue
            elapsed, self.stamp, self.sclera_force = stamp - self.stamp, stamp, mean
            self._update_growth(stamp, math.hypot(*mean))
            tip_force = math.hypot(*_mean_force(np.asarray(forces.tip, float)))
            self.tip_force = tip_force if math.isfinite(tip_force) else self.tip_force
            # The two forces share most of their noise, with opposite signs, so their sum is the quieter signal.
            total = sclera + np.asarray(forces.tip, float) if math.isfinite(tip_force) else sclera
            self._history = _appended(self._history, np.asarray(forces.stamps, float), total)
            if (size := math.hypot(*(step := _newest_step(self._history)))) > largest:
                self.step, largest = step, size
            if 0 < elapsed < NOISE_TIME:
                self._step_variance += (size**2 / 2 - self._step_variance) * elapsed / NOISE_TIME

    def _update_growth(self, stamp: float, size: float) -> None:
        sizes = self._recent_sizes
        sizes.append((stamp, size))
        while not 0 <= stamp - sizes[0][0] <= GROWTH_TIME:
            sizes.popleft()
        self.growth = max(size - sizes[0][1], 0.0)


@compiled("m")
def _mean_force(samples: Array) -> tuple[float, float]:
    x = y = count = 0.0
    for k in range(len(samples)):
        if math.isfinite(samples[k, 0] + samples[k, 1]):
            x, y, count = x + samples[k, 0], y + samples[k, 1], count + 1
    return (x / count, y / count) if count else (math.nan, math.nan)


@compiled("mvm")
def _appended(history: Array, stamps: Array, forces: Array) -> Array:
    """Returns the newest HISTORY rows of time, x and y, without the samples that are not finite."""
    rows, count = np.empty((len(history) + len(stamps), 3)), len(history)
    rows[:count] = history
    for k in range(min(len(stamps), len(forces))):
        if math.isfinite(stamps[k] + forces[k, 0] + forces[k, 1]):
            rows[count, 0], rows[count, 1], rows[count, 2] = stamps[k], forces[k, 0], forces[k, 1]
            count += 1
    return rows[max(count - HISTORY, 0) : count]


@compiled("m")
def _newest_step(history: Array) -> tuple[float, float]:
    """Returns the height of the ramp over the last RISE seconds that fits best, by least squares."""
    count = old_x = old_y = shares = squares = x = y = 0.0
    for k in range(len(history)):
        share = 1 - (history[-1, 0] - history[k, 0]) / RISE
        if 1e-3 < share <= 1:
            shares, squares = shares + share, squares + share**2
            x, y = x + share * history[k, 1], y + share * history[k, 2]
        elif -BEFORE / RISE < share <= 1e-3:
            count, old_x, old_y = count + 1, old_x + history[k, 1], old_y + history[k, 2]
    if not count:
        return 0.0, 0.0
    return (x - shares * old_x / count) / squares, (y - shares * old_y / count) / squares
