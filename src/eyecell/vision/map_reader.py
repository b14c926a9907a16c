"""Extracts the vessel probability and the centrelines from the map in a thread, because that takes several frames."""

import math
from concurrent.futures import Executor, Future
from dataclasses import replace

from eyecell.core.timing import Every
from eyecell.signals import RetinaMap, VesselLines
from eyecell.vision.slam import VesselSlam

PERIOD = 1.0
EXTRACTION_TIME = 0.5
"""The time that one extraction may take, by the frames' stamps, s."""
MIN_GROWTH, MAX_REUSE_TIME = 0.03, 10.0
"""A result is reused until the map grows by this fraction or doubles its age, and for this long at most, s."""

Reading = tuple[RetinaMap, VesselLines]


class MapReader:
    """Extracts the vessels of one map. Create a new reader when the map is reset or replaced."""

    def __init__(self, slam: VesselSlam, thread: Executor) -> None:
        self._slam, self._thread, self._period = slam, thread, Every(PERIOD)
        self._pending: tuple[float, VesselSlam | None, Future[Reading]] | None = None
        self._last: Future[Reading] | None = None
        self._first_stamp, self._valid_until, self._area = math.inf, -math.inf, 0

    def begin(self, stamp: float) -> None:
        """Starts an extraction from the current map, if one is due."""
        if self._pending is not None or not self._period.due(stamp):
            return
        area, snapshot = self._slam.area_seen, None
        if self._last is None or stamp >= self._valid_until or area > (1 + MIN_GROWTH) * self._area:
            self._first_stamp, self._area = min(self._first_stamp, stamp), area
            snapshot = self._slam.snapshot()
            self._valid_until = stamp + min(stamp - self._first_stamp, MAX_REUSE_TIME) - PERIOD / 2
            self._last = self._thread.submit(read_vessels, snapshot, stamp)
        self._pending = stamp, snapshot, self._last

    def take_finished(self) -> Reading | None:
        return self._take() if self._pending and self._pending[2].done() else None

    def take_due(self, stamp: float) -> Reading | None:
        """Returns the result after EXTRACTION_TIME, and waits if needed, so that it always comes at the same frame."""
        return self._take() if self._pending and stamp >= self._pending[0] + EXTRACTION_TIME else None

    def _take(self) -> Reading:
        assert self._pending is not None
        (stamp, snapshot, future), self._pending = self._pending, None
        grid, lines = future.result()
        if snapshot is not None:
            self._slam.merge_network_output(snapshot)
        return replace(grid, stamp=stamp), replace(lines, stamp=stamp)


def read_vessels(slam: VesselSlam, stamp: float) -> Reading:
    return slam.vessel_map(stamp), slam.centrelines(stamp)
