"""Timing by stamps alone, so that results do not depend on which process ran first."""

import math
from collections import deque
from typing import Generic, TypeVar

T = TypeVar("T")

HORIZON = 0.1
"""Seconds. A stamp further ahead than this comes from another clock, and counts as `now`."""


class Inbox(Generic[T]):
    """Holds an item stamped t until the first step after t, whether it arrives before or after step t."""

    def __init__(self, capacity: int = 64) -> None:
        self._items: deque[tuple[float, T]] = deque(maxlen=capacity)

    def put(self, stamp: float, item: T) -> None:
        self._items.append((stamp, item))

    def clear(self) -> None:
        self._items.clear()

    def take(self, now: float) -> list[tuple[float, T]]:
        """The items that are due at `now`, in order of arrival. Those without a usable stamp get `now`."""
        due = []
        while self._items and not now <= self._items[0][0] <= now + HORIZON:
            stamp, item = self._items.popleft()
            due.append((stamp if 0 < stamp < now else now, item))
        return due


class Every:
    """Picks the first stamp in each period."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._slot: int | None = None

    def due(self, stamp: float) -> bool:
        before, self._slot = self._slot, math.floor(stamp / self._period + 1e-6)
        return self._slot != before
