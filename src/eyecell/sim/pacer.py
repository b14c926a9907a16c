"""Decides when simulated time may advance: after the nodes have caught up, and no faster than requested."""

import math
import time
from collections.abc import Callable, Container, Mapping

from eyecell.errors import GraphError
from eyecell.sim.settings import TICK, SimSettings

MAX_CATCH_UP = 25
"""Largest number of ticks that may run back to back after a delay."""
TRAILING, TRAIL = "clock", 0.3
"""The device name for a node that only follows the clock, and how far behind the clock it may be, s."""
START_TIMEOUT = 120.0
"""Timeout for a node to start when `leave_behind` is set, s."""


class Pacer:
    def __init__(
        self, settings: SimSettings, followers: Mapping[str, str], clock: Callable[[], float] = time.monotonic
    ) -> None:
        """`followers` maps each node to the device whose readings drive it, or to nothing."""
        self._settings, self._followers, self._clock = settings, followers, clock
        self._awaited = dict.fromkeys(followers, 0.0)
        self._trailing = {node: -math.inf for node, followed in followers.items() if followed == TRAILING}
        self._timed_out: set[str] = set()
        self._finished = dict.fromkeys(followers, -math.inf)
        self._played: list[tuple[str, float]] = []
        self._wait_start = self._next_tick = clock()
        self._started = False
        self._ticks_allowed = 0 if settings.start_paused else math.inf

    @property
    def waiting_for(self) -> list[str]:
        return sorted(self._awaited)

    @property
    def until_tick(self) -> float:
        """Real time until the next tick is due, s. It is infinite while that depends on something else."""
        return math.inf if self._awaited or not self._ticks_allowed else self._next_tick - self._clock()

    def awaits(self, devices: Container[str]) -> bool:
        """Returns whether a node has yet to finish a reading of one of these devices."""
        return any(self._followers[node] in devices for node in self._awaited)

    def allow(self, ticks: float) -> None:
        """Pauses after this many more ticks, which may be 0 or infinite."""
        self._ticks_allowed = ticks

    def expect(self, device: str, stamp: float) -> None:
        """Notes that a reading of `device` was published, so that the next tick waits for the nodes that it drives."""
        if not self._settings.lockstep:
            return
        for node, followed in self._followers.items():
            must_wait = followed == device and node not in self._timed_out
            if must_wait and stamp - self._trailing.get(node, -math.inf) > TRAIL:
                self._awaited[node] = stamp
        self._wait_start = self._clock()

    def note_played(self, device: str, stamp: float) -> None:
        """Notes that a driver played a reading of `device` from a file. Nodes may finish it up to TRAIL later."""
        self._played.append((device, stamp))

    def expect_played(self, until: float) -> None:
        """Makes the next tick wait for the nodes that are driven by the played readings up to the stamp `until`."""
        for device, stamp in [reading for reading in self._played if reading[1] <= until]:
            self._played.remove((device, stamp))
            for node, followed in self._followers.items():
                if followed == device and node not in self._timed_out and self._finished[node] < stamp - 1e-6:
                    self._awaited[node], self._wait_start = stamp, self._clock()

    def acknowledge(self, node: str, stamp: float) -> None:
        self._timed_out.discard(node)
        self._finished[node] = stamp
        if node in self._trailing:
            self._trailing[node] = stamp
        if abs(self._awaited.get(node, math.inf) - stamp) < 1e-6:
            del self._awaited[node]

    def take_tick(self) -> bool:
        """Returns whether the next tick may start now, and counts the tick if so."""
        if self.until_tick > 0:
            return False
        period = TICK / self._settings.real_time_factor if self._settings.real_time_factor else 0.0
        self._next_tick = max(self._next_tick, self._clock() - self._started * MAX_CATCH_UP * period) + period
        self._ticks_allowed, self._started = self._ticks_allowed - 1, True
        return True

    def check_timeout(self) -> list[str]:
        """Returns the nodes that timed out. They are not waited for until they answer again."""
        settings, late = self._settings, self.waiting_for
        timeout = START_TIMEOUT if settings.leave_behind and not self._started else settings.patience
        if not late or self._clock() - self._wait_start <= timeout:
            return []
        if not (settings.leave_behind and self._started):
            raise GraphError(f"no answer from {', '.join(late)} for {timeout:g} s")
        self._timed_out.update(late)
        self._awaited.clear()
        return late
