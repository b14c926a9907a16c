"""A procedure that is at work answers every step. If it falls silent, so has one of the nodes that feed it."""

import math

from eyecell.core.timing import GIVE_UP, LATE, Inbox
from eyecell.signals import ProcedureStatus

STREAK = 5
"""Statuses in quick succession after which more are expected. A procedure that reports seldom holds no lease."""
ONE_STEP = 0.01


class ProcedureWatchdog:
    def __init__(self) -> None:
        self._statuses: Inbox[ProcedureStatus] = Inbox(capacity=256)
        self._streak, self._heard, self._silence = 0, -math.inf, 0.0
        self.failure = ""
        """Of a procedure that gave up in this step."""

    def add(self, status: ProcedureStatus) -> None:
        self._statuses.put(status.stamp, status)

    def advance(self, now: float) -> None:
        self.failure = ""
        for stamp, status in self._statuses.take(now):
            self._streak = self._streak + 1 if self.held or stamp - self._heard < LATE else 1
            self._heard = stamp
            if status.finished or status.phase == "ready":
                self.failure = status.failure and f"the {status.name} was aborted: {status.failure}"
                self.release()
        self._silence = now - self._heard - ONE_STEP if self.held else 0.0

    def release(self) -> None:
        self._streak, self._silence = 0, 0.0

    @property
    def held(self) -> bool:
        return self._streak >= STREAK

    @property
    def late(self) -> bool:
        return self._silence > LATE

    def find_fault(self) -> str:
        return f"no procedure status for {self._silence:.2f} s" if self._silence > GIVE_UP else ""
