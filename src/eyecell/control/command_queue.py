"""Holds commands until the first control step after their stamp, and tells how old each is by then."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from eyecell.core.timing import Inbox

Action = Callable[[float], None]
"""Carries out a command. It gets the time from which the command counts."""


class _Queued(NamedTuple):
    name: str
    action: Action
    stamp: float
    wall_age: float
    """The stamp's age by the wall clock, when it arrived."""
    arrival: float
    """The queue's own time when it arrived."""


class CommandQueue:
    """A stamp may be on the cell's clock or on the wall clock, which a client uses that knows of no simulated time."""

    def __init__(self) -> None:
        self._inbox: Inbox[_Queued] = Inbox(capacity=1024)
        self._waited, self._last_note = 0.0, math.nan

    def put(self, name: str, stamp: float, action: Action) -> None:
        self._inbox.put(stamp, _Queued(name, action, stamp, time.time() - stamp, self._waited))

    def clear(self) -> None:
        self._inbox.clear()

    def note_time(self, now: float) -> None:
        """Counts the time that passes, also while no step runs because the arm is silent."""
        self._waited += now - self._last_note if now > self._last_note else 0.0
        self._last_note = now

    def take(self, now: float) -> Iterator[tuple[str, float, Callable[[], None]]]:
        """Yields the name, the age in seconds and the action of each command that is due."""
        for due, command in self._inbox.take(now):
            waited = self._waited - command.arrival
            age = waited if command.stamp == 0 else min(now - command.stamp, command.wall_age + waited, key=abs)
            # A stamp on the wall clock says nothing about the cell's clock.
            start = due if age == now - command.stamp else now
            yield command.name, age, partial(command.action, start)
