"""What every node shares: settings, typed topics, diagnostics, and keeping pace with the simulator."""

import math
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from std_msgs.msg import Header, String

from eyecell.cell.part import Health
from eyecell.errors import EyecellError
from eyecell.messages import fields, topics
from eyecell.messages.fields import Message
from eyecell.messages.topics import Topic
from eyecell.nodes.runtime.diagnostics import Diagnostics
from eyecell.nodes.runtime.drawings import BUILDERS
from eyecell.nodes.runtime.pacing import PaceReporter
from eyecell.nodes.runtime.parameters import Parameter, declare_settings
from eyecell.nodes.runtime.polling import PollingNode
from eyecell.nodes.runtime.qos import BACKLOG, interface_class, message_class, publisher_qos, subscriber_qos
from eyecell.nodes.runtime.timers import steady_timer
from eyecell.nodes.runtime.wire import Wire, create_wire

T = TypeVar("T")


class CellNode(PollingNode):
    """A subclass advertises and subscribes in its constructor. The class attributes mean what they do in `Part`."""

    sections: tuple[str, ...] = ()
    extra_parameters: tuple[Parameter, ...] = ()
    linger, niceness, in_control_loop = 0.0, 0, False

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.settings = declare_settings(self, self.sections, self.extra_parameters)
        self.peers = [peer for peer in self.get_parameter("peers").value.split(",") if peer]
        self.lockstep = bool(self.peers) and self.settings.sim.lockstep
        self.finished = False
        self.failure: Exception | None = None
        self.diagnostics = Diagnostics(self, self.health)
        self._outputs: dict[Topic[Any], tuple[Any, Wire]] = {}
        self._input_time = math.nan, 0, 0
        self._pace: PaceReporter | None = None
        self._is_awaited = self.lockstep and self.get_parameter("awaited").value
        self._workers: list[threading.Thread] = []

    def start(self) -> None:
        """Tells the peers that the node is ready, and starts its threads. The runner calls this."""
        if self.peers:
            self._pace = PaceReporter(self, self.peers)
        for worker in self._workers:
            worker.start()

    def health(self) -> Health:
        return Health()

    def after_callback(self) -> float:
        """Runs after each callback, and returns how soon it must run again, s. A timer would cost far more."""
        return math.inf

    def finish(self, failure: Exception | None = None) -> None:
        self.failure, self.finished = failure or self.failure, True

    def close(self) -> None:
        self.finished = True
        for worker in self._workers:
            worker.join(timeout=2.0)

    def advertise(self, *outputs: Topic[Any]) -> None:
        for topic in outputs:
            kind = message_class(topic)
            self._outputs[topic] = self.create_publisher(kind, topic.name, publisher_qos(topic)), create_wire(kind)

    def publish(self, topic: Topic[T], value: T) -> None:
        """Publishes a core type with a stamp, a value from messages/drawings.py, or a text."""
        publisher, wire = self._outputs[topic]
        if isinstance(value, str):
            message = String(data=value)
        elif build := BUILDERS.get(type(value)):
            message = build(value, self._fill_header(Header(), topic, value), self.get_name())
        else:
            message = wire.blank()
            self._fill_header(message.header, topic, value)
            topic.codec.encode(value, message)
        wire.publish(publisher, message)

    def publish_message(self, topic: Topic[Any], message: Message | bytes) -> None:
        self._outputs[topic][0].publish(message)

    def publish_clock(self, time: float) -> None:
        publisher, wire = self._outputs[topics.CLOCK]
        fields.set_time((message := wire.blank()).clock, time)
        wire.publish(publisher, message)

    def has_listeners(self, topic: Topic[Any]) -> bool:
        return self._outputs[topic][0].get_subscription_count() > 0

    def subscribe(self, topic: Topic[Any], callback: Callable[[Any], None], raw: bool = False) -> None:
        played = self.lockstep and _device_of(topic) in self.settings.devices.played
        qos = subscriber_qos(topic, self.is_lossless(topic), BACKLOG if played else 1)
        self.create_subscription(message_class(topic), topic.name, callback, qos, raw=raw)

    def is_lossless(self, topic: Topic[Any]) -> bool:
        """Returns whether `topic` is simulated or played from files in lockstep, so that no message may be lost."""
        devices, device = self.settings.devices, _device_of(topic)
        if topic is topics.WIDE_IMAGE:
            return self.lockstep and "wide_camera" in self.settings.simulated_sensors
        return self.lockstep and (getattr(devices, device) == "sim" or device in devices.played)

    def acknowledge(self, stamp: float) -> None:
        """Tells the simulator that the node has finished the input with this stamp."""
        self.diagnostics.count_input()
        self.note_stamp(stamp)
        if self._pace is not None and self._is_awaited and not self.finished:
            self._pace.report(stamp)

    def announce_reading(self, device: str, stamp: float) -> None:
        """Tells the simulator that a recorded reading of `device` has gone out, so that it waits for its readers."""
        if self._pace is not None:
            self._pace.report(stamp, device)

    def add_service(self, name: str, act: Callable[..., None], kind: str = "std_srvs/srv/Trigger") -> None:
        """Offers a service. `act` gets the request's fields in order, and refuses by raising an EyecellError."""

        def respond(request: Message, response: Message) -> Message:
            try:
                act(*(getattr(request, field) for field in request.get_fields_and_field_types()))
                response.success = True
            except EyecellError as error:
                response.message = str(error)
            return response

        self.create_service(interface_class(kind), name, respond)

    def every(self, period: float, act: Callable[[], None]) -> None:
        """Calls `act` on real time, so that it goes on while the simulator is paused."""

        def guarded() -> None:
            try:
                act()
            except EyecellError as error:  # The executor would print it with a traceback.
                self.finish(error)

        steady_timer(self, period, guarded)

    def repeat_in_thread(self, work: Callable[[], None]) -> None:
        """Calls `work` again and again, for a device that blocks. An exception ends the node."""

        def loop() -> None:
            try:
                while not self.finished:
                    work()
            except Exception as error:
                self.finish(error)

        self._workers.append(threading.Thread(target=loop, daemon=True))

    def _fill_header(self, header: Message, topic: Topic[Any], value: Any) -> Message:
        """Sets the frame and stamp. An output gets its input's stamp to the nanosecond, which a float cannot hold."""
        header.frame_id = topic.frame
        if self._input_time[0] == value.stamp:
            _, header.stamp.sec, header.stamp.nanosec = self._input_time
        else:
            fields.set_time(header.stamp, value.stamp)
        return header


def _device_of(topic: Topic[Any]) -> str:
    if topic.name.startswith("/microscope/"):
        return "camera"
    return "oct" if topic is topics.OCT_VOLUME else "arm"
