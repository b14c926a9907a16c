"""What every procedure shares. A phase is a generator that yields one command a step, so a script reads in order."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.situation import ARM, Situation
from eyecell.signals import Fixture, Mode, OperatingState, ProcedureStatus, TipState

GAIN = 5.0
"""Of the tip's position loop, 1/s."""
PHASE_TIMEOUT = 15.0
RETRACT_DISTANCE, RETRACT_SPEED = 2.5e-3, 2e-3


@dataclass(frozen=True)
class Command:
    velocity: Array | None = field(default_factory=lambda: np.zeros(3))
    """Of the tip in `world`, and then the shaft's turn rate if it has six values. None leaves the tip to the hand."""
    state: str = ""
    mode: str = ""
    fixture: Fixture | None = None

    @property
    def twist(self) -> Array:
        return np.append(() if self.velocity is None else self.velocity, np.zeros(6))[:6]


Steps = Iterator[Command]
Needs = tuple[str, ...]


class AbortError(Exception):
    """The script cannot go on. It retracts if it can, and finishes with this as its failure."""


class Script(ABC):
    name: str

    def __init__(self, situation: Situation, max_sclera_force: float, relative_depth: float) -> None:
        self.situation = situation
        self._max_sclera_force, self._relative_depth = max_sclera_force, relative_depth
        self._phase, self._failure = "prepare", ""
        self._steps = self._guarded_steps()

    @abstractmethod
    def steps(self) -> Steps:
        """The procedure itself."""

    def update(self, tip: TipState) -> tuple[Command | None, ProcedureStatus]:
        """One step. There is no command once the script has finished."""
        self.situation.advance(tip)
        command = next(self._steps, None)
        finished, target = command is None, self.situation.target
        return command, ProcedureStatus(
            tip.stamp, self.name, self._phase, finished, self._failure, target, self._relative_depth
        )

    def oct_aim(self) -> Array | None:
        """Where to scan, as a pose in `world`. None while the last aim stands."""
        return None

    def aim_along_shaft(self, point: Array) -> Array:
        axis = self.situation.axis
        return spatial.from_rpy(point, (math.pi, 0, math.atan2(axis[1], axis[0])))

    def enable(self, needs: Needs) -> Steps:
        """Wait for the inputs, then enable the robot, once. A fault is left for a person to clear."""
        now = self.situation
        deadline = now.tool.stamp + PHASE_TIMEOUT
        while missing := now.missing(needs):
            if now.tool.stamp > deadline:
                raise AbortError(f"no {missing}")
            yield Command()
        if now.control and now.control.mode is not Mode.FREE:
            raise AbortError("a pivot is already set, so the needle may be in the eye")
        if now.control and now.control.state is OperatingState.DISABLED:
            yield Command(state="enable")
            deadline = now.tool.stamp + 1.0
            while now.control.state is OperatingState.DISABLED and now.tool.stamp < deadline:
                yield Command()

    def until(
        self,
        phase: str,
        needs: Needs,
        done: Callable[[], bool],
        velocity: Callable[[], Array | None],
        timeout: float = PHASE_TIMEOUT,
    ) -> Steps:
        self._phase = phase
        deadline = self.situation.tool.stamp + timeout
        self._check(needs)
        while not done():
            if self.situation.tool.stamp > deadline:
                control = self.situation.control
                raise AbortError(control.reason if control and control.reason else f"no success after {timeout:g} s")
            yield Command(velocity())
            self._check(needs)

    def move(self, phase: str, needs: Needs, goal: Callable[[], Array], speed: float, within: float) -> Steps:
        """Take the estimated tip to a goal that may move."""

        def arrived() -> bool:
            return spatial.length(goal() - self.situation.tip) < within

        yield from self.until(phase, needs, arrived, lambda: self.toward(goal(), speed))

    def wait(self, phase: str, needs: Needs, duration: float, velocity: Callable[[], Array | None]) -> Steps:
        end = self.situation.tool.stamp + duration
        yield from self.until(phase, needs, lambda: self.situation.tool.stamp >= end, velocity, math.inf)

    def switch(self, phase: str, command: str, mode: Mode) -> Steps:
        now = self.situation
        self._phase = phase
        yield Command(mode=command)
        yield from self.until(phase, ARM, lambda: bool(now.control and now.control.mode is mode), lambda: np.zeros(3))

    def retract(self) -> Steps:
        """Back along the shaft, by the clock, so that it ends whatever has failed."""
        self._phase = "retract"
        end = self.situation.tool.stamp + min(RETRACT_DISTANCE, self.situation.tool.insertion_depth) / RETRACT_SPEED
        yield Command(mode=Mode.INSERTION.value)
        while self.situation.tool.stamp < end:
            yield Command(-RETRACT_SPEED * self.situation.axis)

    def toward(self, goal: Array, speed: float) -> Array:
        return spatial.clamp_length(GAIN * (goal - self.situation.tip), speed)

    def _guarded_steps(self) -> Steps:
        try:
            yield from self.steps()
        except AbortError as error:
            self._failure = f"{error}, in phase {self._phase}"
            control = self.situation.control
            if (
                control
                and control.state in (OperatingState.ENABLED, OperatingState.FAULT)
                and control.mode is not Mode.FREE
            ):
                yield from self.retract()
        yield Command()
        self._phase = "aborted" if self._failure else "done"

    def _check(self, needs: Needs) -> None:
        now = self.situation
        if missing := now.missing(needs):
            raise AbortError(f"no {missing}")
        if now.control and now.control.state is not OperatingState.ENABLED:
            raise AbortError(now.control.reason or f"the robot is {now.control.state.value}")
        if (force := spatial.length(now.tool.sclera_force)) > self._max_sclera_force:
            raise AbortError(f"the sclera force reached {force * 1e3:.0f} mN")
