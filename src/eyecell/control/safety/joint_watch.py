"""Detects joint samples that are missing, late or frozen."""

import math
from collections import deque

from eyecell.core.timing import INPUT_TIMEOUT, LATE, TIME_JUMP
from eyecell.geometry.spatial import Array

SAME_CLOCK = 0.5
"""If the first sample arrives within this time of its stamp, the arm shares the controller's clock, s."""
FROZEN_IN_MOTION, FROZEN_AT_REST = (0.035, 5e-6), (INPUT_TIMEOUT, 50e-6)
"""Each is a timeout, s, and a distance, m: an encoder must change that soon after the tip is commanded that far."""


class JointWatch:
    def __init__(self, reject_frozen: bool) -> None:
        self._reject_frozen = reject_frozen
        self._stamp = self._arrival = self._usual_age = self._last_timely_arrival = math.nan
        self._positions: list[float] = []
        self._changes: deque[bool] = deque(maxlen=30)
        self._tip: list[float] = []
        self._tip_at_last_change: list[float] = []
        self._in_motion = False
        self._last_good_stamp = math.nan
        self.timing_fault = ""
        """Why the newest sample's timing is a fault. It is empty if it is none."""
        self.late = False
        """Whether the newest sample is so late that the arm's watchdog has stopped the arm."""

    def find_timeout(self, now: float) -> str:
        """Returns the fault reason if no sample has arrived for too long, else an empty string."""
        return f"no joint state for {now - self._arrival:.2f} s" if now - self._arrival > INPUT_TIMEOUT else ""

    def find_timing_fault(self, stamp: float, arrival: float) -> str:
        """Returns why a sample's timing is a fault, or "". Call it for every sample; `arrival` is NaN if unknown."""
        self.timing_fault = self._judge_timing(stamp, arrival)
        return self.timing_fault

    def _judge_timing(self, stamp: float, arrival: float) -> str:
        step, arrival_step = stamp - self._stamp, arrival - self._arrival
        self._stamp, self._arrival, age = stamp, arrival, arrival - stamp
        if math.isnan(step) and abs(age) < SAME_CLOCK:
            self._usual_age = age
        if step < -TIME_JUMP or (step - arrival_step > SAME_CLOCK and -age > SAME_CLOCK):
            return f"the joint states' clock stepped by {step:+.2f} s"
        self._usual_age = min(self._usual_age, max(age, 0.0))
        self.late = age - self._usual_age > LATE
        self._last_timely_arrival = self._last_timely_arrival if self.late else arrival
        if self.late and max(arrival - self._last_timely_arrival, age - self._usual_age) > INPUT_TIMEOUT:
            return f"the joint states come {age:.2f} s late"
        return ""

    def find_freeze(self, measured: Array, commanded_tip: Array) -> str:
        """Returns the fault reason if the readings are frozen, or "". A moving arm gets a shorter timeout."""
        before, self._positions = self._positions, measured.tolist()
        tip_before, self._tip = self._tip, commanded_tip.tolist()
        self._changes.append(changed := self._positions != before)
        if changed:
            self._tip_at_last_change = self._tip
        if changed or self._tip == tip_before:  # Readings that stop while the command creeps on do not show rest.
            self._in_motion = sum(self._changes) >= 10
        timeout, travel = FROZEN_IN_MOTION if self._in_motion else FROZEN_AT_REST
        if math.dist(self._tip, self._tip_at_last_change) <= travel:
            self._last_good_stamp = self._stamp
        frozen = self._reject_frozen and self._stamp - self._last_good_stamp > timeout
        return "the joint states have frozen" if frozen else ""
