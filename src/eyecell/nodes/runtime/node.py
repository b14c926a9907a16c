"""What every node shares: settings, typed topics, TF, diagnostics, and keeping pace with the simulator."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any, ClassVar, TypeVar

from rclpy.subscription import Subscription

from eyecell.core.timing import StampOrder
from eyecell.errors import EyecellError, InputError
from eyecell.messages import fields, topics
from eyecell.messages.fields import Message
from eyecell.messages.topics import Kind, Topic
from eyecell.nodes.runtime.diagnostics import Diagnostics, Health
from eyecell.nodes.runtime.pacing import PaceReporter
from eyecell.nodes.runtime.parameters import declare_settings
from eyecell.nodes.runtime.polling import Info, PollingNode, take_all
from eyecell.nodes.runtime.qos import BACKLOG, message_class, publisher_qos, subscriber_qos
from eyecell.nodes.runtime.timers import steady_timer
from eyecell.nodes.runtime.wire import Wire

T = TypeVar("T")
Admits = Callable[[Info], bool]


class CellNode(PollingNode):
    """A subclass advertises and subscribes in its constructor, builds its core in `reset`, and ends with `start`."""

    sections: ClassVar[tuple[str, ...]] = ()
    """The sections of the settings that the node reads."""
    wiring: ClassVar[Mapping[str, tuple[Any, str]]] = {}
    """Its parameters that are not settings: the default and the description."""
    linger: ClassVar[float] = 0.0
    """How long it goes on after a signal, s."""
    niceness: ClassVar[int] = 0
    """Above 0 for a node that is to give way to others."""
    restarts_with_side_inputs: ClassVar[bool] = True
    """Else only the input that it follows can start it afresh, and another's clock step leaves that input too old."""
    in_control_loop: ClassVar[bool] = False
    """Its callbacks are short and must be on time."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.settings = declare_settings(self, self.sections, self.wiring)
        self.peers = [peer for peer in self.get_parameter("peers").value.split(",") if peer]
        self.lockstep = bool(self.peers) and self.settings.sim.lockstep
        self.finished = False
        self.failure: Exception | None = None
        self.diagnostics = Diagnostics(self, self.health)
        self._outlets: dict[Topic[Any], tuple[Any, Wire]] = {}
        self._orders: dict[Topic[Any] | None, StampOrder] = defaultdict(StampOrder)
        self._followed: Topic[Any] | None = None
        self._input_time = math.nan, 0, 0
        self._pace: PaceReporter | None = None
        self._answers = self.lockstep and self.get_parameter("awaited").value
        self._gathered: list[tuple[Subscription, Callable[[bytes], None], Admits | None]] = []
        self._workers: list[threading.Thread] = []

    def reset(self) -> None:
        """Build the core afresh. It is called at the start, and when time runs backwards."""

    def may_restart(self) -> bool:
        """Is asked when time has run backwards."""
        return True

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

    def attend(self) -> float:
        """Is called after each callback. It returns how soon it must be called again, s. A timer costs far more."""
        return math.inf

    def advertise(self, *outputs: Topic[Any]) -> None:
        for topic in outputs:
            kind = message_class(topic)
            self._outlets[topic] = self.create_publisher(kind, topic.name, publisher_qos(topic)), Wire(kind)

    def publish(self, topic: Topic[T], value: T) -> None:
        """`value` is a core type with a stamp."""
        publisher, wire = self._outlets[topic]
        self.set_header(wire.message.header, value.stamp, topic.frame)  # type: ignore[attr-defined]
        topic.codec.encode(value, wire.message)
        publisher.handle.publish_raw(wire.pack(wire.message))

    def publish_fields(self, topic: Topic[Any], **fields: Any) -> None:
        """A message that has no codec, from plain objects."""
        publisher, wire = self._outlets[topic]
        publisher.handle.publish_raw(wire.pack(SimpleNamespace(**fields)))

    def has_listeners(self, topic: Topic[Any]) -> bool:
        return self._outlets[topic][0].get_subscription_count() > 0

    def publish_message(self, topic: Topic[Any], message: Message) -> None:
        self._outlets[topic][0].publish(message)

    def set_header(self, header: Message, stamp: float, frame: str) -> None:
        """An output for an input gets that input's stamp to the nanosecond, which a float cannot hold."""
        header.frame_id = frame
        if self._input_time[0] == stamp:
            _, header.stamp.sec, header.stamp.nanosec = self._input_time
        else:
            fields.set_time(header.stamp, stamp)

    def subscribe(self, topic: Topic[T], handle: Callable[[T], None]) -> None:
        """A side input. One that is malformed is dropped with a warning."""
        self._subscribe(topic, partial(self._deliver, topic, Wire(message_class(topic)), handle), raw=True)

    def gather(self, topic: Topic[T], handle: Callable[[T], None], admits: Admits | None = None) -> None:
        """A side input that comes at every step. It waits for `catch_up`, and so does not wake the node."""
        kind = message_class(topic)
        reader = self.create_polled(kind, topic.name, subscriber_qos(topic, self.is_lossless(topic)))
        self._gathered.append((reader, partial(self._deliver, topic, Wire(kind), handle), admits))

    def catch_up(self) -> None:
        """Handles what has been gathered. It is called before each input that the node follows."""
        for reader, deliver, admits in self._gathered:
            for data, info in take_all(reader):
                if admits is None or admits(info):
                    deliver(data)

    def follow(self, topic: Topic[T], handle: Callable[[T], None]) -> None:
        """The input that drives the node. The simulator waits until each one has been handled."""
        wire = Wire(message_class(topic))

        def on_message(data: bytes) -> None:
            self.catch_up()
            self._deliver(topic, wire, handle, data)
            self.acknowledge(self._input_time[0])

        self._followed = topic
        self.diagnostics.watch(topic.name)
        self._subscribe(topic, on_message, raw=True)

    def acknowledge(self, stamp: float) -> None:
        self.diagnostics.heard()
        self.note_stamp(stamp)
        if self._pace is not None and self._answers and not self.finished:
            self._pace.report(stamp)

    def announce_reading(self, device: str, stamp: float) -> None:
        """Tells the simulator that a recorded reading of `device` has gone out, so that it waits for its readers."""
        if self._pace is not None:
            self._pace.report(stamp, device)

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

        def guarded() -> None:
            try:
                act()
            except EyecellError as error:  # The executor would print it with a traceback.
                self.failure, self.finished = error, True

        steady_timer(self, period, guarded)

    def repeat_in_thread(self, work: Callable[[], None]) -> None:
        """For a device that blocks. An exception ends the node."""

        def loop() -> None:
            try:
                while not self.finished:
                    work()
            except Exception as error:
                self.failure, self.finished = error, True

        self._workers.append(threading.Thread(target=loop, daemon=True))

    def _subscribe(self, topic: Topic[Any], callback: Callable[..., None], raw: bool = False) -> None:
        played = self.lockstep and self._device_of(topic) in self.settings.devices.played
        qos = subscriber_qos(topic, self.is_lossless(topic), BACKLOG if played else 1)
        self.create_subscription(message_class(topic), topic.name, callback, qos, raw=raw)

    def is_lossless(self, topic: Topic[Any]) -> bool:
        """Returns whether `topic` is simulated or played from files in lockstep, so that no message may be lost."""
        devices, device = self.settings.devices, self._device_of(topic)
        return self.lockstep and (getattr(devices, device) == "sim" or device in devices.played)

    @staticmethod
    def _device_of(topic: Topic[Any]) -> str:
        if topic.name.startswith("/microscope/"):
            return "camera"
        return "oct" if topic is topics.OCT_VOLUME else "arm"

    def _deliver(self, topic: Topic[T], wire: Wire, handle: Callable[[T], None], data: bytes) -> None:
        try:
            message = wire.unpack(data)
            time = message.header.stamp
            self._input_time = fields.seconds(time), time.sec, time.nanosec
            if topic.kind is not Kind.COMMAND:
                self._check_order(topic, self._input_time[0])
            handle(topic.decode(message))
        except InputError as error:
            self.diagnostics.warn(f"dropped a message on {topic.name}: {error}")

    def _check_order(self, topic: Topic[Any], stamp: float) -> None:
        shared = self.restarts_with_side_inputs or topic is self._followed
        if step_back := self._orders[None if shared else topic].jumped_back(topic, stamp):
            restarts = shared and self.may_restart()
            self.get_logger().info(
                f"time ran back by {step_back:.2f} s on {topic.name}{'; starting afresh' * restarts}"
            )
            if restarts:
                self.reset()
