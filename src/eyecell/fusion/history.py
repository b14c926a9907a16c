"""Stores the last seconds of a filter's inputs, so that a late measurement can be applied at its own time."""

import bisect
from typing import Generic, TypeVar

T = TypeVar("T")

SPAN = 2.0
"""The longest delay of a measurement, s."""
EARLY = 0.02
"""The longest time that a measurement may be ahead of the newest input, s."""


class History(Generic[T]):
    def __init__(self) -> None:
        self._stamps: list[float] = []
        self._items: list[T] = []

    def add(self, stamp: float, item: T) -> None:
        if self._stamps and stamp - self._stamps[0] > 2 * SPAN:
            old = bisect.bisect(self._stamps, stamp - SPAN)
            del self._stamps[:old], self._items[:old]
        self._stamps.append(stamp)
        self._items.append(item)

    def around(self, stamp: float) -> tuple[T, T, float] | None:
        """Returns the items before and after `stamp` and the interpolation weight, or None if it is out of range."""
        if not self._stamps or not max(self._stamps[0], self._stamps[-1] - SPAN) <= stamp <= self._stamps[-1] + EARLY:
            return None
        after = min(bisect.bisect_left(self._stamps, stamp), len(self._stamps) - 1)
        start, end = self._stamps[max(after - 1, 0)], self._stamps[after]
        weight = min((stamp - start) / (end - start), 1.0) if end > start else 1.0
        return self._items[max(after - 1, 0)], self._items[after], weight
