"""What every procedure shares. A phase is a generator that yields one command a step, so a script reads in order."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from eyecell.control.safety.supervisor import HALT, REGISTER_PIVOT
from eyecell.core.timing import GIVE_UP
from eyecell.errors import InputError
from eyecell.geometry import frames, spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.situation import ARM, Situation
from eyecell.signals import Click, Fixture, Mode, OperatingState, ProcedureStatus, RetinaPlan, TipState

GAIN = 5.0
"""Of the tip's position loop, 1/s."""
PHASE_TIMEOUT = 15.0
FAST, SLOW = 5e-3, 1.5e-3
"""m/s."""
RETRACT_DISTANCE, RETRACT_SPEED = 2.5e-3, 3e-3
REQUESTS = ("start", "pause", "abort", "confirm")


@dataclass(frozen=True)
class Command:
    velocity: Array | None = field(default_factory=lambda: np.zeros(3))
    """Of the tip in `world`, and then the shaft's turn rate if it has six values. None leaves the tip to the hand."""
    state: str = ""
    mode: str = ""
    fixture: Fixture | None = None
    cue: Array | None = None
    """The pose in which the operator should hold the tool."""
    pulse: float = 0.0
    """Of the laser, s."""

    @property
    def twist(self) -> Array:
        return np.append(() if self.velocity is None else self.velocity, np.zeros(6))[:6]


Steps = Iterator[Command]
Needs = tuple[str, ...]


class AbortError(Exception):
    """The script cannot go on. It retracts if it can, and finishes with this as its failure."""


class Script(ABC):
    name: str
    rest = 0.0
    """For how long the tip is held still at the end, s."""

    def __init__(self, situation: Situation, max_sclera_force: float, relative_depth: float) -> None:
        self.situation = situation
        self._max_sclera_force, self._relative_depth = max_sclera_force, relative_depth
        self._phase, self._failure = "prepare", ""
        self._steps = self._guarded_steps()
        self._paused = self._aborted = self._engaged = False
        self._last_stamp = math.nan
        self.clock = 0.0
        """The time spent at work, s. It stands still during a pause."""
        self.plan = RetinaPlan(0.0, np.zeros((0, 2)), np.zeros(0, np.uint8))
        """A new object after each change."""

    @abstractmethod
    def steps(self) -> Steps:
        """The procedure itself."""

    def update(self, tip: TipState) -> tuple[Command | None, ProcedureStatus]:
        """One step. There is no command once the script has finished."""
        self.situation.advance(tip)
        if tip.stamp > self._last_stamp and not self._paused:
            self.clock += tip.stamp - self._last_stamp
        self._last_stamp, command = tip.stamp, next(self._steps, None)
        phase = "paused" if self._paused and self._phase not in ("retract", "done", "aborted") else self._phase
        return command, ProcedureStatus(
            tip.stamp, self.name, phase, command is None, self._failure, self.situation.target, self._relative_depth
        )

    def request(self, word: str) -> None:
        """One of REQUESTS, from the operator. `start` also ends a pause."""
        if word not in ("start", "pause", "abort"):
            raise InputError(f"the {self.name} has nothing to {word}")
        self._paused, self._aborted = word == "pause", self._aborted or word == "abort"

    def choose(self, place: Array) -> None:
        """A target in frame `retina`."""
        raise InputError(f"the {self.name} takes no target")

    def click(self, click: Click) -> None:
        if click.frame not in ("", frames.WORLD, frames.RETINA):
            raise InputError(f"its frame is {click.frame!r}; set rviz2's fixed frame to world or retina")
        self.choose(click.point if click.frame == frames.RETINA else self.situation.in_retina(click.point))

    @property
    def wants_map(self) -> bool:
        """Reading the map is slow, so a caller may leave it out at other times."""
        return False

    def stay(self) -> Array:
        """The tip's velocity during a pause."""
        return np.zeros(3)

    def oct_aim(self) -> Array | None:
        """Where to scan, as a pose in `world`. None while the last aim stands."""
        return None

    def aim_along_shaft(self, point: Array) -> Array:
        axis = self.situation.axis
        return spatial.from_rpy(point, (math.pi, 0, math.atan2(axis[1], axis[0])))

    def enable(self, needs: Needs) -> Steps:
        """Wait for the inputs, then enable the robot, once. A fault is left for a person to clear."""
        now = self.situation
        deadline = self.clock + PHASE_TIMEOUT
        while (missing := now.missing(needs)) or self._paused:
            self.check_abort()
            if self.clock > deadline:
                raise AbortError(f"no {missing}")
            yield Command()
        self.check_abort()
        if now.control and now.control.state is OperatingState.FAULT:
            raise AbortError(now.control.reason)
        if now.control and now.control.mode is not Mode.FREE:
            raise AbortError("a pivot is already set, so the needle may be in the eye")
        self._engaged = True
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
        velocity: Callable[[], Array | Command | None],
        timeout: float = PHASE_TIMEOUT,
        why: str = "",
    ) -> Steps:
        """`why` is the likely cause of a timeout."""
        self._phase, deadline = phase, self.clock + timeout
        yield from self._await(needs)
        while self._paused or not done():
            if self.clock > deadline:
                control = self.situation.control
                raise AbortError((control and control.reason) or why or f"no success after {timeout:g} s")
            wanted = self.stay() if self._paused else velocity()
            yield wanted if isinstance(wanted, Command) else Command(wanted)
            yield from self._await(needs)

    def _await(self, needs: Needs) -> Steps:
        """Stands still while an input is overdue. A lost frame or scan is ridden out; a longer wait is a failure."""
        since = self.situation.tool.stamp
        self.check(needs)
        while overdue := self.situation.overdue(needs):
            if self.situation.tool.stamp - since > GIVE_UP:
                raise AbortError(f"no {overdue} on time")
            yield Command(mode=HALT)
            self.check(needs)

    def move(self, phase: str, needs: Needs, goal: Callable[[], Array], speed: float, within: float) -> Steps:
        """Take the estimated tip to a goal that may move."""

        def arrived() -> bool:
            return spatial.length(goal() - self.situation.tip) < within

        yield from self.until(phase, needs, arrived, lambda: self.toward(goal(), speed))

    def wait(self, phase: str, needs: Needs, duration: float, velocity: Callable[[], Array | Command | None]) -> Steps:
        end = self.clock + duration - 1e-6
        yield from self.until(phase, needs, lambda: self.clock >= end, velocity, math.inf)

    def switch(self, phase: str, command: str, mode: Mode) -> Steps:
        now = self.situation
        self._phase = phase
        yield Command(mode=command)
        yield from self.until(phase, ARM, lambda: bool(now.control and now.control.mode is mode), lambda: np.zeros(3))

    def register_pivot(self, trocar: Array, needs: Needs, within: float) -> Steps:
        """By kinematics alone. The trocar pins the bent tip, so steering that would push the shaft ever further."""
        now = self.situation

        def unbent_at(place: Array) -> Array:
            return place + now.tip - now.tool.unbent[:3, 3]

        yield from self.move("align", needs, lambda: unbent_at(trocar - 1e-3 * now.axis), FAST, within=50e-6)
        yield from self.move("approach", needs, lambda: unbent_at(trocar), SLOW, within)
        yield from self.switch("register", REGISTER_PIVOT, Mode.RCM)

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
            if self._engaged:
                yield Command(mode=HALT)
            if self._may_retract():
                yield from self.retract()
        end = self.situation.tool.stamp + self.rest
        while self.situation.tool.stamp <= end:
            yield Command()
        self._phase = "aborted" if self._failure else "done"

    def _may_retract(self) -> bool:
        """A fault from before this script's time is a person's to clear, as after a restart of its node."""
        control = self.situation.control
        if control is None or control.mode is Mode.FREE:
            return False
        return control.state is OperatingState.ENABLED or (control.state is OperatingState.FAULT and self._engaged)

    def check_abort(self) -> None:
        if self._aborted:
            raise AbortError("aborted on request")

    def check(self, needs: Needs) -> None:
        """At every step."""
        self.check_abort()
        now = self.situation
        if missing := now.missing(needs):
            raise AbortError(f"no {missing}")
        if now.control and now.control.state is not OperatingState.ENABLED:
            raise AbortError(now.control.reason or f"the robot is {now.control.state.value}")
        if (force := spatial.length(now.tool.sclera_force)) > self._max_sclera_force:
            raise AbortError(f"the sclera force reached {force * 1e3:.0f} mN")
