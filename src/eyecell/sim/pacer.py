"""Decides when simulated time may go on: once the nodes have caught up, and no faster than asked."""

import math
import time
from collections.abc import Callable, Container, Mapping

from eyecell.errors import GraphError
from eyecell.sim.settings import TICK, SimSettings

MAX_CATCH_UP = 25
"""Ticks that may run back to back after a delay."""
TRAILING, TRAIL = "clock", 0.3
"""A node that follows this in place of a device may be so far behind the clock, s."""
START_PATIENCE = 120.0
"""For a node to start, where the run would go on without one that has started, s."""


class Pacer:
    def __init__(
        self, settings: SimSettings, followers: Mapping[str, str], clock: Callable[[], float] = time.monotonic
    ) -> None:
        """`followers` maps each node to the device whose readings drive it, or to nothing."""
        self._settings, self._followers, self._clock = settings, followers, clock
        self._owed = dict.fromkeys(followers, 0.0)
        self._trailing = {node: -math.inf for node, followed in followers.items() if followed == TRAILING}
        self._left_behind: set[str] = set()
        self._finished = dict.fromkeys(followers, -math.inf)
        self._played: list[tuple[str, float]] = []
        self._since = self._next_tick = clock()
        self._started = False
        self._ticks_allowed = 0 if settings.start_paused else math.inf

    @property
    def waiting_for(self) -> list[str]:
        return sorted(self._owed)

    @property
    def until_tick(self) -> float:
        """Real time until the next tick is due, s. It is infinite while that depends on something else."""
        return math.inf if self._owed or not self._ticks_allowed else self._next_tick - self._clock()

    def awaits(self, devices: Container[str]) -> bool:
        """Some reading of these is not finished yet."""
        return any(self._followers[node] in devices for node in self._owed)

    def allow(self, ticks: float) -> None:
        """Pause after this many more ticks, which may be 0 or infinite."""
        self._ticks_allowed = ticks

    def expect(self, device: str, stamp: float) -> None:
        """A reading of `device` has gone out, and its followers must finish it."""
        if not self._settings.lockstep:
            return
        for node, followed in self._followers.items():
            awaited = followed == device and node not in self._left_behind
            if awaited and stamp - self._trailing.get(node, -math.inf) > TRAIL:
                self._owed[node] = stamp
        self._since = self._clock()

    def note_played(self, device: str, stamp: float) -> None:
        """A driver has played a reading of `device` from a file. Its followers may finish it up to TRAIL later."""
        self._played.append((device, stamp))

    def expect_played(self, until: float) -> None:
        """Waits for the followers of the played readings up to this stamp."""
        for device, stamp in [reading for reading in self._played if reading[1] <= until]:
            self._played.remove((device, stamp))
            for node, followed in self._followers.items():
                if followed == device and node not in self._left_behind and self._finished[node] < stamp - 1e-6:
                    self._owed[node], self._since = stamp, self._clock()

    def acknowledge(self, node: str, stamp: float) -> None:
        self._left_behind.discard(node)
        self._finished[node] = stamp
        if node in self._trailing:
            self._trailing[node] = stamp
        if abs(self._owed.get(node, math.inf) - stamp) < 1e-6:
            del self._owed[node]

    def take_tick(self) -> bool:
        """True if the next tick may start now, and then it is counted."""
        if self.until_tick > 0:
            return False
        period = TICK / self._settings.real_time_factor if self._settings.real_time_factor else 0.0
        self._next_tick = max(self._next_tick, self._clock() - self._started * MAX_CATCH_UP * period) + period
        self._ticks_allowed, self._started = self._ticks_allowed - 1, True
        return True

    def check_timeout(self) -> list[str]:
        """Returns the nodes that are left behind from now on, until they answer again."""
        settings, late = self._settings, self.waiting_for
        patience = START_PATIENCE if settings.leave_behind and not self._started else settings.patience
        if not late or self._clock() - self._since <= patience:
            return []
        if not (settings.leave_behind and self._started):
            raise GraphError(f"no answer from {', '.join(late)} for {patience:g} s")
        self._left_behind.update(late)
        self._owed.clear()
        return late
