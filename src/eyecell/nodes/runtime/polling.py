"""Subscriptions that are read on demand. Waking a process for a message costs more than reading it."""

from collections.abc import Iterator
from typing import Any, ClassVar, Literal

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

from eyecell.messages.fields import raw_stamp
from eyecell.messages.topics import CLOCK

Info = dict[str, Any]
"""rclpy's message info."""


class PollingNode(Node):
    simulated_time: ClassVar[Literal["pushed", "polled", "stamps"]] = "pushed"
    """With use_sim_time, /clock wakes the node as in rclpy, or `now` reads it, or `now` is the newest input's stamp.

    Only the first serves `get_clock`, and timers on ROS time.
    """

    def __init__(self, name: str) -> None:
        self._polled: list[Subscription] = []
        self._clock_reader: Subscription | None = None
        super().__init__(name)
        clocks = [found for found in self.subscriptions if found.topic == CLOCK.name]
        self._keeps_time, self._time = bool(clocks) and self.simulated_time != "pushed", 0.0
        if self._keeps_time:
            self.destroy_subscription(clocks[0])
        if self._keeps_time and self.simulated_time == "polled":
            self._clock_reader = self.create_polled(clocks[0].msg_type, CLOCK.name, clocks[0].qos_profile)

    @property
    def subscriptions(self) -> Iterator[Subscription]:
        """Those that an executor is to wait for."""
        return (found for found in super().subscriptions if found not in self._polled)

    def create_polled(self, kind: Any, name: str, qos: QoSProfile) -> Subscription:
        self._polled.append(self.create_subscription(kind, name, lambda _: None, qos, raw=True))
        return self._polled[-1]

    def note_stamp(self, stamp: float) -> None:
        if self._clock_reader is None:
            self._time = stamp

    def now(self) -> float:
        if not self._keeps_time:
            return self.get_clock().now().nanoseconds / 1e9
        for data, _ in take_all(self._clock_reader) if self._clock_reader else ():
            self._time = raw_stamp(data)
        return self._time


def take_all(subscription: Subscription) -> Iterator[tuple[bytes, Info]]:
    """Each waiting message, serialised."""
    take, kind = subscription.handle.take_message, subscription.msg_type
    while (taken := take(kind, True)) is not None:
        yield taken
