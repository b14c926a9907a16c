"""A scripted operator for a simulated cell in one process. Unlike a real one, it can read the truth."""

import itertools
from typing import Any, TypeVar

import numpy as np

from eyecell.cell.closed_loop import ClosedLoop
from eyecell.cell.run_log import RunLog
from eyecell.errors import EyecellError
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.procedures.script import Command, Script, Steps
from eyecell.robots.robot import driven_count
from eyecell.signals import Joints, Stamped, Truth
from eyecell.sim.settings import TICK

T = TypeVar("T")


class _Idle(Script):
    """Stands in for a procedure that has handed over. The controller does not watch one that is `ready`."""

    name = "operator"

    def steps(self) -> Steps:
        self._phase = "ready"
        yield from itertools.repeat(Command(None))


class Operator:
    def __init__(self, loop: ClosedLoop, seed: int = 0) -> None:
        self.loop, self.rng = loop, np.random.default_rng(seed)

    @property
    def now(self) -> float:
        return self.loop.simulator.time

    @property
    def log(self) -> RunLog:
        return RunLog((topic, value) for topic, value in self.loop.log if topic is not topics.FORCES)

    @property
    def truths(self) -> list[Truth]:
        return self.logged(topics.TRUE_STATE)

    @property
    def truth(self) -> Truth:
        return self._newest(topics.TRUE_STATE)

    @property
    def joints(self) -> Joints:
        return self._newest(topics.MEASURED_JS)

    @property
    def driven_joints(self) -> Array:
        return self.joints.positions[: driven_count(self.loop.robot)]

    def logged(self, wanted: Topic[T]) -> list[T]:
        return [value for topic, value in self.loop.log if topic is wanted]

    def take_over(self) -> None:
        """Ends the procedure where it is, and leaves the robot enabled and at rest."""
        self.loop.script = _Idle(
            self.loop.script.situation, np.inf, self.loop.bus.parts["procedure"].status.relative_depth
        )
        self.drive(0.15, np.zeros(3))

    def wait(self, seconds: float) -> None:
        for _ in range(round(seconds / TICK)):
            self.loop.tick()

    def drive(self, seconds: float, velocity: Array) -> None:
        for _ in range(round(seconds / TICK)):
            self.loop.bus.deliver(topics.SERVO_CV, Stamped(self.now, np.append(velocity, np.zeros(3))))
            self.loop.tick()

    def say(self, word: str, stamp: float = 0.0) -> None:
        """Sends a state command, and waits until the procedure has heard the controller's answer."""
        self.loop.bus.deliver(topics.STATE_COMMAND, Stamped(stamp, word))
        self.wait(3 * TICK)

    def call(self, service: str, *fields: Any) -> None:
        """Calls a service. A refusal becomes one of the loop's warnings."""
        try:
            self.loop.bus.call(service, *fields)
        except EyecellError as error:
            self.loop.warnings.append(f"{service}: {error}")

    def _newest(self, wanted: Topic[T]) -> T:
        return next(value for topic, value in reversed(self.loop.log) if topic is wanted)
