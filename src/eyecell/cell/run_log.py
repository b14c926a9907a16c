"""The small messages of a recorded run, as lists of core types."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.bags import open_bag, read_topics
from eyecell.messages.topics import Topic

T = TypeVar("T")
U = TypeVar("U")

_TRUTH = (topics.TRUE_STATE, topics.TRUE_RETINA, topics.TRUE_EYE, topics.TRUE_BURN)
_SENSED = (topics.RETINA_POSE, topics.TIP_PIXEL, topics.STEREO_TIP, topics.OCT_NEEDLE, topics.FORCES)
_CONTROL = (topics.TIP_STATE, topics.PIVOT, topics.PROCEDURE_STATUS, topics.PLAN, topics.REQUESTED_TARGET)
_BELIEVED = (topics.EYE_MODEL,)
SCORED: tuple[Topic[Any], ...] = (*_TRUTH, *_SENSED, *_CONTROL, *_BELIEVED)


class RunLog:
    """A run's messages by topic. After a reset of the simulator, it holds the last pass only."""

    def __init__(self, messages: Iterable[tuple[Topic[Any], Any]]) -> None:
        self._series: dict[Topic[Any], list[Any]] = defaultdict(list)
        for topic, value in messages:
            if self._series[topic] and value.stamp < self._series[topic][-1].stamp:
                self._series.clear()
            self._series[topic].append(value)

    @classmethod
    def from_bag(cls, path: Path) -> "RunLog":
        with open_bag(path) as reader:
            return cls(read_topics(reader, SCORED))

    def __getitem__(self, topic: Topic[T]) -> list[T]:
        return self._series[topic]

    def paired(self, topic: Topic[T], other: Topic[U]) -> list[tuple[T, U]]:
        """Returns the messages of two topics that have the same stamp."""
        others = {round(value.stamp * 1e6): value for value in self._series[other]}
        keyed = ((value, round(value.stamp * 1e6)) for value in self._series[topic])
        return [(value, others[key]) for value, key in keyed if key in others]


def table(rows: Iterable[Iterable[float]], columns: int) -> Array:
    """Returns one array for each column, also when there are no rows."""
    return np.array(list(rows), float).reshape(-1, columns).T
