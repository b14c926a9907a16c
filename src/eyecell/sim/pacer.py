"""Decides when simulated time may go on: once the nodes have caught up, and no faster than asked."""

import math
import time
from collections.abc import Callable, Mapping

from eyecell.errors import GraphError
from eyecell.sim.settings import TICK, SimSettings

MAX_CATCH_UP = 10
"""Ticks that may run back to back after a delay."""


class Pacer:
    def __init__(
        self, settings: SimSettings, followers: Mapping[str, str], clock: Callable[[], float] = time.monotonic
    ) -> None:
        """`followers` maps each node to the device whose readings drive it, or to nothing."""
        self._settings, self._followers, self._clock = settings, followers, clock
        self._owed = dict.fromkeys(followers, 0.0)
        self._since = self._next_tick = clock()
        self._ticks_allowed = 0 if settings.start_paused else math.inf

    @property
    def waiting_for(self) -> list[str]:
        return sorted(self._owed)

    def allow(self, ticks: float) -> None:
        """Pause after this many more ticks, which may be 0 or infinite."""
        self._ticks_allowed = ticks

    def expect(self, device: str, stamp: float) -> None:
        """A reading of `device` has gone out, and its followers must finish it."""
        self._owed.update({node: stamp for node, followed in self._followers.items() if followed == device})
        self._since = self._clock()

    def acknowledge(self, node: str, stamp: float) -> None:
        if abs(self._owed.get(node, math.inf) - stamp) < 1e-6:
            del self._owed[node]

    def take_tick(self) -> bool:
        """True if the next tick may start now, and then it is counted."""
        if self._owed or not self._ticks_allowed or self._clock() < self._next_tick:
            return False
        period = TICK / self._settings.real_time_factor if self._settings.real_time_factor else 0.0
        self._next_tick = max(self._next_tick, self._clock() - MAX_CATCH_UP * period) + period
        self._ticks_allowed -= 1
        return True

    def check_patience(self) -> None:
        if self._owed and self._clock() - self._since > self._settings.patience:
            raise GraphError(f"no answer from {', '.join(self.waiting_for)} for {self._settings.patience:g} s")
