"""Watches a running procedure, which reports at every step. If it stops, it or a node that feeds it has failed."""

import math

from eyecell.core.timing import INPUT_TIMEOUT, LATE, Inbox
from eyecell.signals import ProcedureStatus

STATUSES_TO_ARM = 5
"""Number of statuses in quick succession that arm the watchdog. A procedure that seldom reports is not watched."""
ONE_STEP = 0.01


class ProcedureWatchdog:
    def __init__(self) -> None:
        self._statuses: Inbox[ProcedureStatus] = Inbox(capacity=256)
        self._streak, self._last_stamp, self._silent_time = 0, -math.inf, 0.0
        self.failure = ""
        """The reason of a procedure that was aborted in this step, else empty."""

    def add(self, status: ProcedureStatus) -> None:
        self._statuses.put(status.stamp, status)

    def advance(self, now: float) -> None:
        self.failure = ""
        for stamp, status in self._statuses.take(now):
            self._streak = self._streak + 1 if self.armed or stamp - self._last_stamp < LATE else 1
            self._last_stamp = stamp
            if status.finished or status.phase == "ready":
                self.failure = status.failure and f"the {status.name} was aborted: {status.failure}"
                self.release()
        self._silent_time = now - self._last_stamp - ONE_STEP if self.armed else 0.0

    def release(self) -> None:
        self._streak, self._silent_time = 0, 0.0

    @property
    def armed(self) -> bool:
        return self._streak >= STATUSES_TO_ARM

    @property
    def late(self) -> bool:
        return self._silent_time > LATE

    def find_fault(self) -> str:
        return f"no procedure status for {self._silent_time:.2f} s" if self._silent_time > INPUT_TIMEOUT else ""
