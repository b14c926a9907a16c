"""A part of the cell states once, without ROS, what it takes and gives.

A live node, `ClosedLoop` and `eyecell eval` are its three hosts, and all connect it from that statement.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, TypeVar

from eyecell.cell.settings import CellSettings
from eyecell.core.timing import StampOrder
from eyecell.files.memory import Memory
from eyecell.messages.topics import Kind, Topic

T = TypeVar("T")


class Input(NamedTuple):
    topic: Topic[Any]
    handler: str
    """The method that gets each message, as a dotted path from the part: `fusion.add_pivot`."""
    polled: bool = False
    """Live, its messages wait for the next trigger. That saves waking the node for an input of every step."""
    on_competing_publisher: str = ""
    """For a polled command with one publisher at a time: the method that is told the fault when there are two."""


Inputs = tuple[Input, ...]


class Service(NamedTuple):
    name: str
    handler: str
    """The method that gets the request's fields in their order. It refuses by raising an EyecellError."""
    type: str = "std_srvs/srv/Trigger"
    arguments: tuple[Any, ...] = ()
    """What the method gets before the request's fields."""


@dataclass(frozen=True)
class Health:
    error: str = ""
    warning: str = ""
    values: Mapping[str, object] = field(default_factory=dict)


class Host(Protocol):
    """Whatever runs a part."""

    lockstep: bool
    """The simulator waits for the parts, so their results must not depend on real time."""
    has_simulated_clock: bool

    def publish(self, topic: Topic[T], value: T) -> None: ...

    def has_listeners(self, topic: Topic[Any]) -> bool: ...

    def now(self) -> float: ...

    def background_thread(self, niceness: int) -> Executor | None:
        """Returns a new thread for slow work, or None where all work is done in turn."""

    def memory(self, name: str, real_device: str) -> Memory:
        """Returns what outlives a restart of the part. If `real_device` names one, it outlives the whole run."""

    def log(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def report_fault(self, text: str) -> None: ...

    def finish(self, failure: Exception | None = None) -> None: ...


class Part:
    """A subclass states its wiring as class attributes, and builds all of its state in `reset`."""

    sections: ClassVar[tuple[str, ...]] = ()
    """The sections of the settings that it reads. Its node shows them as parameters."""
    parameters: ClassVar[tuple[tuple[str, Any, str], ...]] = ()
    """The name, default and description of each value in `arguments`, which the launcher sets."""
    trigger: Input | None = None
    """The input that drives it. In lockstep, the simulator waits until each of these messages is handled."""
    inputs: Inputs = ()
    gives: tuple[Topic[Any], ...] = ()
    """Its outputs, with the main one first."""
    services: tuple[Service, ...] = ()
    timers: tuple[tuple[float, str], ...] = ()
    """Pairs of a period in seconds and a method."""
    side_inputs_reset: ClassVar[bool] = True
    """Whether a backward jump in any input's stamps resets the part. If not, only a jump in the trigger's does."""
    waiting = False
    """The last trigger is not finished, because the part waits for another input with the same stamp."""
    wait_timeout = math.inf
    """The real time after which its node calls `stop_waiting`, s."""

    niceness: ClassVar[int] = 0
    """Above 0 if its node is to let others have the processor first."""
    in_control_loop: ClassVar[bool] = False
    """Whether its handlers are short and must run on time."""
    linger: ClassVar[float] = 0.0
    """For how long its node keeps running after its end, so that its last messages get out, s."""
    watches_peers: ClassVar[bool] = False
    """Whether its node reports other nodes that have gone silent."""
    simulated_time: ClassVar[Literal["pushed", "polled", "stamps"]] = "stamps"
    """How its node learns simulated time; see PollingNode."""

    def __init__(self, settings: CellSettings, host: Host, **arguments: Any) -> None:
        self.settings, self.host = settings, host
        self._orders: dict[Topic[Any] | None, StampOrder] = defaultdict(StampOrder)
        self.arguments = {name: default for name, default, _ in self.parameters} | arguments
        self.prepare()
        self.reset()

    @classmethod
    def variant(cls, settings: CellSettings) -> type["Part"]:
        """Returns the class to run, for a part whose wiring depends on the settings."""
        return cls

    @classmethod
    def needs(cls) -> tuple[Topic[Any], ...]:
        """Returns the topics without which the part gives nothing."""
        return (cls.trigger.topic,) if cls.trigger else ()

    @property
    def all_inputs(self) -> Inputs:
        return (*self.inputs, self.trigger) if self.trigger else self.inputs

    def prepare(self) -> None:
        """Loads what no reset changes, and adds any wiring that depends on the settings."""

    def reset(self) -> None:
        """Builds the state afresh. It is called at the start, and after a backward jump of the clock."""

    def warm_up(self) -> None:
        """Compiles or loads its kernels, so that a live node is not late with its first result."""

    def publish_latched(self) -> None:
        """Publishes what never changes, once, when its node starts."""

    def close(self) -> None:
        """Saves results and ends threads, when its node ends."""

    def may_reset(self) -> bool:
        """Returns whether the part may reset its state after a backward jump of the clock."""
        return True

    def wants(self, topic: Topic[Any]) -> bool:
        """Returns whether an input is of use now. In one process, a slow output is made only if a part wants it."""
        return True

    def stop_waiting(self) -> None:
        """Finishes the last trigger without the input that it waited for."""

    def health(self) -> Health:
        return Health()

    def publish(self, topic: Topic[T], value: T) -> None:
        if topic not in self.gives:
            raise KeyError(f"{type(self).__name__} does not list {topic.name} in `gives`")
        self.host.publish(topic, value)

    def method(self, path: str) -> Callable[..., Any]:
        """Returns a handler. Look it up for each call, because `reset` replaces the objects that it belongs to."""
        return attrgetter(path)(self)

    def receive(self, source: Input, stamp: float, value: Any) -> None:
        """Handles one message. Raises InputError for one that is malformed or out of order."""
        if source.topic.kind is not Kind.COMMAND:
            can_reset = self.side_inputs_reset or source is self.trigger
            if jump := self._orders[None if can_reset else source.topic].jumped_back(source.topic, stamp):
                news = f"time ran back by {jump:.2f} s on {source.topic.name}"
                if can_reset and self.may_reset():
                    self.reset()
                    news += "; starting afresh"
                self.host.log(news)
        self.method(source.handler)(value)
