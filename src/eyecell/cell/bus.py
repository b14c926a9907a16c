"""Connects parts in one process, without ROS."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from eyecell.cell.part import Input, Part
from eyecell.cell.settings import CellSettings
from eyecell.cell.wiring import part_class
from eyecell.core.timing import Every
from eyecell.errors import InputError
from eyecell.files.memory import Memory
from eyecell.messages.topics import Topic

Recorder = Callable[[Topic[Any], Any], None]


class Bus:
    """A host that delivers each message at once, to the parts in their order. That is the order of lockstep."""

    lockstep = has_simulated_clock = True

    def __init__(self, parts: Mapping[str, CellSettings], record: Recorder, warn: Callable[[str], None]) -> None:
        """`parts` has each part's name and settings. `record` sees every message that a part publishes."""
        self._record, self._warn, self.time = record, warn, 0.0
        self._memories: dict[str, Memory] = defaultdict(Memory)
        self.parts: dict[str, Any] = {name: part_class(name).variant(own)(own, self) for name, own in parts.items()}
        self._connect()

    def restart(self, name: str) -> None:
        """Replaces a part with a new one, as if its node had been killed and started again."""
        self.parts[name] = type(self.parts[name])(self.parts[name].settings, self)
        self._connect()

    def call(self, name: str, *fields: Any) -> None:
        """Calls the service of that name. A refusal raises an EyecellError."""
        part, service = next((part, s) for part in self.parts.values() for s in part.services if s.name == name)
        part.method(service.handler)(*service.arguments, *fields)

    def _connect(self) -> None:
        self.readers: dict[Topic[Any], list[tuple[Part, Input]]] = defaultdict(list)
        self._timers = [(Every(period), part, name) for part in self.parts.values() for period, name in part.timers]
        for part in self.parts.values():
            for source in part.all_inputs:
                self.readers[source.topic].append((part, source))

    def publish(self, topic: Topic[Any], value: Any) -> None:
        self._record(topic, value)
        self.deliver(topic, value)

    def deliver(self, topic: Topic[Any], value: Any) -> None:
        for part, source in self.readers.get(topic, ()):
            try:
                part.receive(source, value.stamp, value)
            except InputError as error:
                self.warn(f"dropped a message on {topic.name}: {error}")

    def stop_waiting(self) -> None:
        """Tells the parts that no more messages will come for this step."""
        for part in self.parts.values():
            if part.waiting:
                part.stop_waiting()

    def run_timers(self) -> None:
        for period, part, name in self._timers:
            if period.due(self.time):
                part.method(name)()

    def has_listeners(self, topic: Topic[Any]) -> bool:
        return any(part.wants(topic) for part, _ in self.readers.get(topic, ()))

    def now(self) -> float:
        return self.time

    def background_thread(self, niceness: int) -> None:
        """Returns no thread, because the fault campaign copies the cell with `fork`."""

    def memory(self, name: str, real_device: str) -> Memory:
        return self._memories[name]

    def warn(self, text: str) -> None:
        self._warn(text)

    def log(self, text: str) -> None:
        """Does nothing: progress, faults and the run's end are all in the status messages."""

    report_fault = log

    def finish(self, failure: Exception | None = None) -> None:
        """Does nothing: the caller decides when to stop."""
