"""Whether the joint samples still tell where the arm is now."""

import math
from collections import deque

from eyecell.core.timing import GIVE_UP, LATE, TIME_JUMP
from eyecell.geometry.spatial import Array

SAME_CLOCK = 0.5
"""Samples that first arrive within this of their stamps are on the controller's clock, s."""
FROZEN_IN_MOTION, FROZEN_AT_REST = (0.035, 5e-6), (GIVE_UP, 50e-6)
"""For how long no encoder may change by a count, s, once the tip has been commanded this far, m."""


class JointWatch:
    def __init__(self, reject_frozen: bool) -> None:
        self._reject_frozen = reject_frozen
        self._stamp = self._arrival = self._usual_age = self._on_time = math.nan
        self._positions: list[float] = []
        self._changes: deque[bool] = deque(maxlen=30)
        self._commanded_then: list[float] = []
        self._in_order = math.nan
        self.late = False
        """The sample has waited so long that the arm's watchdog has stopped it."""

    def silence(self, now: float) -> str:
        return f"no joint state for {now - self._arrival:.2f} s" if now - self._arrival > GIVE_UP else ""

    def find_timing_fault(self, stamp: float, arrival: float) -> str:
        """For every sample. `arrival` is NaN where it is not known."""
        step, waited = stamp - self._stamp, arrival - self._arrival
        self._stamp, self._arrival, age = stamp, arrival, arrival - stamp
        if math.isnan(step) and abs(age) < SAME_CLOCK:
            self._usual_age = age
        if step < -TIME_JUMP or (step - waited > SAME_CLOCK and -age > SAME_CLOCK):
            return f"the joint states' clock stepped by {step:+.2f} s"
        self._usual_age = min(self._usual_age, max(age, 0.0))
        self.late = age - self._usual_age > LATE
        self._on_time = self._on_time if self.late else arrival
        if self.late and max(arrival - self._on_time, age - self._usual_age) > GIVE_UP:
            return f"the joint states come {age:.2f} s late"
        return ""

    def find_freeze(self, measured: Array, commanded_tip: Array) -> str:
        """Readings that were changing a moment ago are missed sooner than those of an arm that is slow to start."""
        before, self._positions = self._positions, measured.tolist()
        self._changes.append(self._positions != before)
        if self._changes[-1]:
            self._commanded_then = commanded_tip.tolist()
        patience, travel = FROZEN_IN_MOTION if sum(self._changes) >= 10 else FROZEN_AT_REST
        if math.dist(commanded_tip.tolist(), self._commanded_then) <= travel:
            self._in_order = self._stamp
        return "the joint states have frozen" if self._reject_frozen and self._stamp - self._in_order > patience else ""
