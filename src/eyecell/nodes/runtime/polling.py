"""Subscriptions that are read on demand. Waking a process for a message costs more than reading it."""

import contextlib
from collections import deque
from collections.abc import Iterator
from typing import Any, Literal

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

from eyecell.messages.fields import raw_stamp
from eyecell.messages.topics import CLOCK
from eyecell.nodes.runtime.wire import PLAIN_RCLPY

Info = dict[str, Any]
"""rclpy's message info."""


class PolledReader:
    """Takes messages straight from DDS, with an internal call of rclpy. Where that fails, a callback queues them."""

    def __init__(self, node: Node, kind: Any, name: str, qos: QoSProfile) -> None:
        self._queue: deque[tuple[bytes, Info]] = deque(maxlen=qos.depth)
        self.subscription = node.create_subscription(
            kind, name, lambda data, info: self._queue.append((data, info)), qos, raw=True
        )
        self.is_direct = False
        with contextlib.suppress(AttributeError, TypeError):
            if not PLAIN_RCLPY:
                self._queue.extend(self._take_directly())
                self.is_direct = True

    def take_all(self) -> Iterator[tuple[bytes, Info]]:
        """Yields each waiting message, serialised."""
        while self._queue:
            yield self._queue.popleft()
        if self.is_direct:
            yield from self._take_directly()

    def _take_directly(self) -> Iterator[tuple[bytes, Info]]:
        take, kind = self.subscription.handle.take_message, self.subscription.msg_type
        while (taken := take(kind, True)) is not None:
            yield taken


class PollingNode(Node):
    simulated_time: Literal["pushed", "polled", "stamps"] = "pushed"
    """With use_sim_time, /clock wakes the node as in rclpy, or `now` reads it, or `now` is the newest input's stamp.

    Only the first serves `get_clock`, and timers on ROS time.
    """

    def __init__(self, name: str) -> None:
        self._read_directly: list[Subscription] = []
        self.needs_message_info = False
        """Whether a callback takes rclpy's message info, which not every executor passes on."""
        self._clock_reader: PolledReader | None = None
        super().__init__(name)
        clocks = [found for found in self.subscriptions if found.topic == CLOCK.name]
        self._keeps_time, self._time = bool(clocks) and self.simulated_time != "pushed", 0.0
        if self._keeps_time:
            self.destroy_subscription(clocks[0])
        if self._keeps_time and self.simulated_time == "polled":
            self._clock_reader = self.create_polled(clocks[0].msg_type, CLOCK.name, clocks[0].qos_profile)

    @property
    def subscriptions(self) -> Iterator[Subscription]:
        """The subscriptions that an executor is to wait for."""
        return (found for found in super().subscriptions if found not in self._read_directly)

    def create_polled(self, kind: Any, name: str, qos: QoSProfile) -> PolledReader:
        if (reader := PolledReader(self, kind, name, qos)).is_direct:
            self._read_directly.append(reader.subscription)
        self.needs_message_info |= not reader.is_direct
        return reader

    def note_stamp(self, stamp: float) -> None:
        if self._clock_reader is None:
            self._time = stamp

    def now(self) -> float:
        if not self._keeps_time:
            return self.get_clock().now().nanoseconds / 1e9
        for data, _ in self._clock_reader.take_all() if self._clock_reader else ():
            self._time = raw_stamp(data)
        return self._time
