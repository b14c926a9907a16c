"""The pulse and the breath: waves between -1 and 1 whose cycles differ in length and in height."""

import math
from bisect import bisect_right

import numpy as np

PULSE = ((0.0, 0.0), (0.28, 1.0), (0.55, 0.55), (0.63, 0.53), (1.0, 0.0))
"""The turning points of a beat, as shares of its length and height: a fast rise, a notch and a slow fall."""
BREATH = ((0.0, 0.0), (0.4, 1.0), (0.85, 0.0), (1.0, 0.0))
"""The same for a breath: in, out and a pause."""


class Rhythm:
    def __init__(
        self, shape: tuple[tuple[float, float], ...], rate: float, irregularity: float, phase: float, seed: int
    ) -> None:
        """`irregularity` is the relative standard deviation of a cycle's length. At 0 the wave is a sine."""
        self._shape, self._rate, self._irregularity, self._phase = shape, rate, irregularity, phase
        self._rng = np.random.default_rng(seed)
        self._start = self._end = -phase / math.tau / rate
        self._height = 1.0

    def next_start(self, time: float) -> float:
        """Returns when the next cycle begins to rise. Call `at` with this time first."""
        if self._irregularity:
            return self._end
        trough = (0.75 - self._phase / math.tau) / self._rate
        return trough + (math.floor((time - trough) * self._rate) + 1) / self._rate

    def at(self, time: float) -> float:
        """Returns the wave's value. Times must not run back."""
        if not self._irregularity:
            return math.sin(math.tau * self._rate * time + self._phase)
        if time - self._end > 60:  # With a real arm, time starts at the wall clock's.
            self._end = time
        while time >= self._end:
            length, height = 1 + self._irregularity * self._rng.normal(0, 1, 2).clip(-2, 2)
            self._start, self._end, self._height = self._end, self._end + length / self._rate, height
        share = (time - self._start) / (self._end - self._start)
        index = bisect_right(self._shape, (share, math.inf))
        (start, low), (end, high) = self._shape[index - 1 : index + 1]
        level = low + (high - low) * math.sin(math.pi / 2 * (share - start) / (end - start)) ** 2
        return 2 * self._height * level - 1
