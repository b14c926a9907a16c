"""Runs a part of the cell as a ROS node, connected as the part states."""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from eyecell.cell.part import Health, Input
from eyecell.cell.wiring import part_class
from eyecell.errors import InputError
from eyecell.files.memory import Memory, path_for_device
from eyecell.files.results import SETTINGS_FILE
from eyecell.messages import fields
from eyecell.nodes.runtime.competing_publishers import SinglePublisherFilter
from eyecell.nodes.runtime.node import CellNode
from eyecell.nodes.runtime.polling import Info, PolledReader
from eyecell.nodes.runtime.qos import message_class, subscriber_qos
from eyecell.nodes.runtime.scheduling import background_thread
from eyecell.nodes.runtime.wire import Wire, create_wire


class PartNode(CellNode):
    """A node that is the `Host` of one part."""

    background_thread = staticmethod(background_thread)

    def __init__(self, name: str) -> None:
        kind = part_class(name)
        self.sections, self.extra_parameters = kind.sections, self.extra_parameters + kind.parameters
        self.linger, self.niceness, self.in_control_loop = kind.linger, kind.niceness, kind.in_control_loop
        self.simulated_time = kind.simulated_time
        super().__init__(name)
        self.has_simulated_clock = self.get_parameter("use_sim_time").value
        self._polled: list[tuple[PolledReader, Callable[[bytes], None], Callable[[Info], bool]]] = []
        self._unfinished: float | None = None
        self._deadline = math.inf
        arguments = {key: self.get_parameter(key).value for key, _, _ in kind.parameters}
        self.part: Any = kind.variant(self.settings)(self.settings, self, **arguments)
        self.part.warm_up()
        self._connect()

    def health(self) -> Health:
        return self.part.health()

    def memory(self, name: str, real_device: str) -> Memory:
        """Returns a file in the user's state folder for a real device, and in the run's folder for a simulated one."""
        settings_file = Path(self.get_parameter("settings").value)
        if self.settings.replay.bag or not (real_device or settings_file.name == SETTINGS_FILE):
            return Memory()
        return Memory(
            path_for_device(name, real_device) if real_device else settings_file.with_name(f"{name}.json"), self.warn
        )

    def log(self, text: str) -> None:
        self.get_logger().info(text)

    def warn(self, text: str) -> None:
        self.diagnostics.warn(text)

    def report_fault(self, text: str) -> None:
        self.get_logger().error(f"fault: {text}")
        self.diagnostics.report()

    def after_callback(self) -> float:
        if self._unfinished is not None and time.monotonic() >= self._deadline:
            self.part.stop_waiting()
            self._acknowledge_if_finished()
        return math.inf if self._unfinished is None else self._deadline - time.monotonic()

    def close(self) -> None:
        super().close()
        self.part.close()

    def take_polled(self) -> None:
        """Handles the messages that wait on the polled inputs."""
        for reader, deliver, accepts in self._polled:
            for data, info in reader.take_all():
                if accepts(info):
                    deliver(data)

    def _connect(self) -> None:
        part = self.part
        self.advertise(*part.gives)
        part.publish_latched()
        for source in part.inputs:
            (self._subscribe_polled if source.polled else self._subscribe_side_input)(source)
        if part.trigger:
            self._subscribe_trigger(part.trigger)
        for service in part.services:
            self.add_service(service.name, partial(self._call, service.handler, *service.arguments), service.type)
        for period, handler in part.timers:
            self.every(period, partial(self._call, handler))
        if part.watches_peers:
            self.diagnostics.watch_peers()

    def _subscribe_side_input(self, source: Input) -> None:
        self.subscribe(source.topic, self._receiver(source), raw=True)

    def _subscribe_polled(self, source: Input) -> None:
        topic, report = source.topic, partial(self._call, source.on_competing_publisher)
        reader = self.create_polled(message_class(topic), topic.name, subscriber_qos(topic, self.is_lossless(topic)))
        single = SinglePublisherFilter(topic.name, self.now, report) if source.on_competing_publisher else None
        self._polled.append((reader, self._receiver(source), single.accepts if single else lambda _: True))

    def _subscribe_trigger(self, source: Input) -> None:
        deliver = self._receiver(source)

        def on_message(data: bytes) -> None:
            self.take_polled()
            self._unfinished = None
            deliver(data)
            self._unfinished, self._deadline = self._input_time[0], time.monotonic() + self.part.wait_timeout
            self._acknowledge_if_finished()

        self.diagnostics.watch(" + ".join(topic.name for topic in self.part.needs()))
        self.subscribe(source.topic, on_message, raw=True)

    def _receiver(self, source: Input) -> Callable[[bytes], None]:
        return partial(self._deliver, source, create_wire(message_class(source.topic)))

    def _deliver(self, source: Input, wire: Wire, data: bytes) -> None:
        try:
            message = wire.unpack(data)
            stamp = message.header.stamp
            self._input_time = fields.seconds(stamp), stamp.sec, stamp.nanosec
            self.part.receive(source, self._input_time[0], source.topic.decode(message))
        except InputError as error:
            self.warn(f"dropped a message on {source.topic.name}: {error}")
        self._acknowledge_if_finished()

    def _acknowledge_if_finished(self) -> None:
        if self._unfinished is not None and not self.part.waiting:
            stamp, self._unfinished = self._unfinished, None
            self.acknowledge(stamp)

    def _call(self, handler: str, *arguments: Any) -> None:
        self.part.method(handler)(*arguments)
