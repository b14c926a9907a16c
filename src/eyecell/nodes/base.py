"""What every node shares: settings, typed topics, TF, diagnostics, and keeping pace with the simulator."""

import threading
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeVar

from rclpy.clock import Clock
from rclpy.node import Node

from eyecell.errors import EyecellError, InputError
from eyecell.messages import fields, topics
from eyecell.messages.fields import Message
from eyecell.messages.topics import Kind, Topic
from eyecell.nodes.diagnostics import Diagnostics, Health
from eyecell.nodes.pacing import PaceReporter
from eyecell.nodes.parameters import declare_settings
from eyecell.nodes.qos import message_class, publisher_qos, subscriber_qos
from eyecell.timing import TIME_JUMP, StampOrder

__all__ = ["TIME_JUMP", "CellNode"]

T = TypeVar("T")


class CellNode(Node):
    """A subclass advertises and subscribes in its constructor, builds its core in `reset`, and ends with `start`."""

    sections: ClassVar[tuple[str, ...]] = ()
    """The sections of the settings that the node reads."""
    wiring: ClassVar[Mapping[str, tuple[Any, str]]] = {}
    """Its parameters that are not settings: the default and the description."""
    linger: ClassVar[float] = 0.0
    """How long it goes on after a signal, s."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.settings = declare_settings(self, self.sections, self.wiring)
        self.peers = [peer for peer in self.get_parameter("peers").value.split(",") if peer]
        self.finished = False
        self.failure: Exception | None = None
        self.diagnostics = Diagnostics(self, self.health)
        self._outlets: dict[Topic[Any], tuple[Any, Any]] = {}
        self._order = StampOrder()
        self._input_time: Message = None
        self._pace: PaceReporter | None = None
        self._workers: list[threading.Thread] = []

    def reset(self) -> None:
        """Build the core afresh. It is called at the start, and when time runs backwards."""

    def health(self) -> Health:
        return Health()

    def finish(self) -> None:
        self.finished = True

    def close(self) -> None:
        self.finished = True
        for worker in self._workers:
            worker.join(timeout=2.0)

    def start(self) -> None:
        self.reset()
        if self.peers:
            self._pace = PaceReporter(self, self.peers)
        for worker in self._workers:
            worker.start()

    def now(self) -> float:
        return self.get_clock().now().nanoseconds / 1e9

    def advertise(self, *outputs: Topic[Any]) -> None:
        for topic in outputs:
            kind = message_class(topic)
            self._outlets[topic] = self.create_publisher(kind, topic.name, publisher_qos(topic)), kind

    def publish(self, topic: Topic[T], value: T) -> None:
        """`value` is a core type with a stamp."""
        publisher, kind = self._outlets[topic]
        message = kind()
        self.set_header(message.header, value.stamp, topic.frame)  # type: ignore[attr-defined]
        topic.codec.encode(value, message)
        publisher.publish(message)

    def has_listeners(self, topic: Topic[Any]) -> bool:
        return self._outlets[topic][0].get_subscription_count() > 0

    def publish_message(self, topic: Topic[Any], message: Message) -> None:
        self._outlets[topic][0].publish(message)

    def set_header(self, header: Message, stamp: float, frame: str) -> None:
        """An output for an input gets that input's stamp to the nanosecond, which a float cannot hold."""
        header.frame_id, source = frame, self._input_time
        if source is not None and fields.seconds(source) == stamp:
            header.stamp = source
        else:
            fields.set_time(header.stamp, stamp)

    def subscribe(self, topic: Topic[T], handle: Callable[[T], None]) -> None:
        """A side input. One that is malformed is dropped with a warning."""
        self._subscribe(topic, lambda message: self._deliver(topic, message, handle))

    def follow(self, topic: Topic[T], handle: Callable[[T], None]) -> None:
        """The input that drives the node. The simulator waits until each one has been handled."""

        def on_message(message: Message) -> None:
            self._deliver(topic, message, handle)
            self.acknowledge(fields.stamp_of(message))

        self.diagnostics.watch(topic.name)
        self._subscribe(topic, on_message)

    def acknowledge(self, stamp: float) -> None:
        self.diagnostics.heard()
        if self._pace is not None and not self.finished:
            self._pace.report(stamp)

    def offer(self, service: Any, name: str, act: Callable[[Message], None]) -> None:
        """A service that answers with `success` and `message`. `act` refuses by raising an EyecellError."""

        def respond(request: Message, response: Message) -> Message:
            try:
                act(request)
                response.success = True
            except EyecellError as error:
                response.message = str(error)
            return response

        self.create_service(service, name, respond)

    def every(self, period: float, act: Callable[[], None]) -> None:
        """On real time, so that it goes on while the simulator is paused."""
        self.create_timer(period, act, clock=Clock())

    def repeat_in_thread(self, work: Callable[[], None]) -> None:
        """For a device that blocks. An exception ends the node."""

        def loop() -> None:
            try:
                while not self.finished:
                    work()
            except Exception as error:
                self.failure, self.finished = error, True

        self._workers.append(threading.Thread(target=loop, daemon=True))

    def _subscribe(self, topic: Topic[Any], callback: Callable[[Message], None]) -> None:
        self.create_subscription(
            message_class(topic), topic.name, callback, subscriber_qos(topic, self.is_simulated(topic))
        )

    def is_simulated(self, topic: Topic[Any]) -> bool:
        """The simulator publishes `topic` in lockstep, so no message of it may be lost."""
        devices = self.settings.devices
        source = (
            devices.camera
            if topic.name.startswith("/microscope/")
            else devices.oct
            if topic is topics.OCT_VOLUME
            else devices.arm
        )
        return bool(self.peers) and source == "sim"

    def _deliver(self, topic: Topic[T], message: Message, handle: Callable[[T], None]) -> None:
        self._input_time = message.header.stamp
        try:
            if topic.kind is not Kind.COMMAND:
                self._check_order(topic, fields.stamp_of(message))
            handle(topic.decode(message))
        except InputError as error:
            self.diagnostics.warn(f"dropped a message on {topic.name}: {error}")

    def _check_order(self, topic: Topic[Any], stamp: float) -> None:
        if step_back := self._order.jumped_back(topic, stamp):
            self.get_logger().info(f"time ran back by {step_back:.2f} s on {topic.name}; starting afresh")
            self.reset()
