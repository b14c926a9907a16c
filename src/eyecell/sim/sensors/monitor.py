"""The patient monitor's trigger: the time of each R wave, which comes before the pulse reaches the eye."""

import math

import numpy as np

from eyecell.signals import Stamped

TRANSIT = (0.12, 0.25)
"""The range of the time from an R wave to the start of the eye's pulse, s. An assumption."""
JITTER, LATENCY, MISSED = 0.006, 0.02, 0.01
"""By how much that time varies from beat to beat, s, the trigger's delay, s, and the share of beats that it misses."""


class SimulatedMonitor:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._transit = rng, rng.uniform(*TRANSIT)
        self._pulse, self._wave = -math.inf, math.inf

    def sample(self, time: float, next_pulse: float) -> Stamped[None] | None:
        """Returns a heartbeat if one is due. `next_pulse` is when the eye's next beat begins, s."""
        if next_pulse > self._pulse + 1e-3:
            wave = next_pulse - self._rng.normal(self._transit, JITTER)
            self._pulse, self._wave = next_pulse, wave if self._rng.random() > MISSED and wave > 0 else math.inf
        if time < self._wave + LATENCY:
            return None
        wave, self._wave = self._wave, math.inf
        return Stamped(wave, None)
