"""Reads the vessel map in a thread, because that takes several frames' time."""

import math
from concurrent.futures import Executor, Future
from dataclasses import replace

from eyecell.core.timing import Every
from eyecell.signals import RetinaMap, VesselLines
from eyecell.vision.slam import VesselSlam

PERIOD = 1.0
ALLOWANCE = 0.5
"""Of the frames' time, for one reading, s."""
NEW_GROUND, LONGEST = 0.03, 10.0
"""A reading stands until the map has grown by this share or is twice as old, and for this long at most, s."""

Reading = tuple[RetinaMap, VesselLines]


class MapReader:
    """Of one map. Make a new reader when the map is reset or replaced."""

    def __init__(self, slam: VesselSlam, thread: Executor) -> None:
        self._slam, self._thread, self._period = slam, thread, Every(PERIOD)
        self._pending: tuple[float, VesselSlam | None, Future[Reading]] | None = None
        self._last: Future[Reading] | None = None
        self._first, self._stands_until, self._area = math.inf, -math.inf, 0

    def begin(self, stamp: float) -> None:
        """If a reading is due, of the map as it is now."""
        if self._pending is not None or not self._period.due(stamp):
            return
        area, copy = self._slam.area_seen, None
        if self._last is None or stamp >= self._stands_until or area > (1 + NEW_GROUND) * self._area:
            self._first, self._area, copy = min(self._first, stamp), area, self._slam.snapshot()
            self._stands_until = stamp + min(stamp - self._first, LONGEST) - PERIOD / 2
            self._last = self._thread.submit(read_vessels, copy, stamp)
        self._pending = stamp, copy, self._last

    def take_finished(self) -> Reading | None:
        return self._take() if self._pending and self._pending[2].done() else None

    def take_due(self, stamp: float) -> Reading | None:
        """At the same frame however long the reading takes, which may mean waiting for it."""
        return self._take() if self._pending and stamp >= self._pending[0] + ALLOWANCE else None

    def _take(self) -> Reading:
        assert self._pending is not None
        (stamp, copy, future), self._pending = self._pending, None
        grid, lines = future.result()
        if copy is not None:
            self._slam.keep_reading(copy)
        return replace(grid, stamp=stamp), replace(lines, stamp=stamp)


def read_vessels(slam: VesselSlam, stamp: float) -> Reading:
    return slam.vessel_map(stamp), slam.centrelines(stamp)
