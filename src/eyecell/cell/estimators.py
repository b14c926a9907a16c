"""The cell's estimators in one process, for messages that come from a bag."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from eyecell.cell import CellSettings
from eyecell.cell.bus import Bus
from eyecell.cell.wiring import ESTIMATORS
from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.settings import Settings, override

Output = tuple[Topic[Any], Any]


class Estimators:
    def __init__(
        self, settings: CellSettings, names: list[str], warn: Callable[[str], None], steering: bool = False
    ) -> None:
        """`steering` says that a procedure steered by the tip, so that the tip is sought as it was then."""
        changes = {
            "scenario": "injection" if steering else "teleop",
            "devices.stereo": "detector" if "tip_detector" in names else "off",
        }
        settings = override(settings.model_copy(update={"plugin": Settings()}), changes)
        running = {*names, "tip_detector"} if "vessel_slam" in names else set(names)
        self._bus = Bus({name: settings for name in ESTIMATORS if name in running}, self._record, warn)
        given = {topic for part in self._bus.parts.values() for topic in part.gives}
        self.inputs = set(self._bus.readers) - given
        """The topics that the estimators take, and that none of them gives."""
        self.outputs = {part.gives[0] for part in self._bus.parts.values()} | (given & {topics.TIP_PIXEL})
        self._estimates: deque[Output] = deque()

    def feed(self, topic: Topic[Any], value: Any) -> Iterator[Output]:
        """Yields every estimate that follows from one message."""
        self._bus.time = value.stamp
        self._bus.deliver(topic, value)
        yield from self.flush(may_wait=1)

    def flush(self, may_wait: int = 0) -> Iterator[Output]:
        """Yields the estimates that are left. Unless `may_wait`, no estimator waits for another input."""
        if not may_wait:
            self._bus.stop_waiting()
        while self._estimates:
            yield self._estimates.popleft()

    def _record(self, topic: Topic[Any], value: Any) -> None:
        if topic in self.outputs:
            self._estimates.append((topic, value))
