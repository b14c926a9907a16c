"""Timing by stamps alone, so that results do not depend on which process ran first."""

import math
from collections import deque
from collections.abc import Hashable
from typing import Generic, TypeVar

from eyecell.errors import InputError

T = TypeVar("T")

HORIZON = 0.1
"""A stamp that is further in the future than this comes from another clock, and counts as `now`, s."""
TIME_JUMP = 0.1
"""A larger backward jump of the stamps means that time has restarted, s. A smaller one is an out-of-order message."""
LATE, INPUT_TIMEOUT = 0.045, 0.25
"""The delays after which an input is late, so that motion waits, and after which it has failed, s."""


class Inbox(Generic[T]):
    """Holds an item stamped t until the first step after t, whether it arrives before or after step t."""

    def __init__(self, capacity: int = 64) -> None:
        self._items: deque[tuple[float, T]] = deque(maxlen=capacity)

    def put(self, stamp: float, item: T) -> None:
        self._items.append((stamp, item))

    def clear(self) -> None:
        self._items.clear()

    def take(self, now: float) -> list[tuple[float, T]]:
        """Returns the items that are due at `now`, in order of arrival. Those without a usable stamp get `now`."""
        due = []
        while self._items and not now <= self._items[0][0] <= now + HORIZON:
            stamp, item = self._items.popleft()
            due.append((stamp if 0 < stamp < now else now, item))
        return due


class Every:
    """A rate limiter that accepts the first stamp in each period."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._slot: int | None = None

    def due(self, stamp: float) -> bool:
        before, self._slot = self._slot, math.floor(stamp / self._period + 1e-6)
        return self._slot != before


class StampOrder:
    """Checks that each stream's stamps increase."""

    def __init__(self) -> None:
        self._newest: dict[Hashable, float] = {}

    def jumped_back(self, stream: Hashable, stamp: float) -> float:
        """Returns how far time has jumped back, s, or 0. Raises InputError for an out-of-order message."""
        step_back = self._newest.get(stream, -math.inf) - stamp
        if step_back > TIME_JUMP:
            self._newest.clear()
        elif step_back > 1e-6:  # A float holds wall-clock time to a quarter of a microsecond.
            raise InputError("it is older than the one before")
        self._newest[stream] = stamp
        return step_back if step_back > TIME_JUMP else 0.0


class Cadence:
    """Learns the usual age of a stream's newest item when the next one arrives, to detect late items at any rate."""

    def __init__(self) -> None:
        self._ages: deque[float] = deque(maxlen=32)
        self._median_age = math.inf

    def learn_age(self, age: float, relearn: bool = False) -> None:
        """Records an item's age when the next one arrived. A late item is ignored, unless `relearn` is set."""
        if 0 <= age < math.inf and (relearn or not self.is_late(age)):
            self._ages.append(age)
            self._median_age = sorted(self._ages)[len(self._ages) // 2] if len(self._ages) >= 5 else math.inf

    def is_late(self, age: float) -> bool:
        return age - self._median_age > LATE
