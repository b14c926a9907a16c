"""The base class of all procedures. A phase is a generator that yields one command per control step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from eyecell.control.safety.supervisor import HALT, REGISTER_PIVOT
from eyecell.core.timing import INPUT_TIMEOUT
from eyecell.errors import InputError
from eyecell.geometry import frames, spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.inputs import SURE_RPE
from eyecell.procedures.situation import ARM, Situation
from eyecell.signals import Click, Fixture, Mode, OperatingState, ProcedureStatus, RetinaPlan, TipState

GAIN = 5.0
"""Proportional gain of the tip's position loop, 1/s."""
PHASE_TIMEOUT = 15.0
FAST, SLOW = 5e-3, 1.5e-3
"""The two usual speeds of the tip, m/s."""
RETRACT_DISTANCE, RETRACT_SPEED = 2.5e-3, 3e-3
REQUESTS = ("start", "pause", "abort", "confirm")
ADVICE = {
    "trocar in view": "; the wide camera must show both the tool and the trocar",
    SURE_RPE: "; choose a target at which the scans show the RPE",
}
"""What the operator can do about a missing input, where its name does not say."""


@dataclass(frozen=True)
class Command:
    """What a procedure asks for in one step. The default holds the tip still."""

    velocity: Array | None = field(default_factory=lambda: np.zeros(3))
    """The tip's velocity in `world`, optionally followed by the shaft's turn rate. None leaves it to the hand."""
    state: str = ""
    mode: str = ""
    fixture: Fixture | None = None
    cue: Array | None = None
    """The pose in which the operator should hold the tool."""
    pulse: float = 0.0
    """Duration of a laser pulse to fire, s. 0 means none."""

    @property
    def twist(self) -> Array:
        """The velocity, padded with zeros to six values."""
        return np.append(() if self.velocity is None else self.velocity, np.zeros(6))[:6]


Steps = Iterator[Command]
Needs = tuple[str, ...]


class AbortError(Exception):
    """Ends a procedure. The script retracts the tool if it can, and reports the message as its failure."""


class Script(ABC):
    """A procedure. A subclass sets `name` and writes `steps`, using `yield from` on helpers such as `move`."""

    name: str
    rest = 0.0
    """Time for which the tip is held still at the end, s."""
    requested_target: Array | None = None
    """The place that the operator asked for, in frame `retina`. The plan may differ from it."""

    def __init__(self, situation: Situation, max_sclera_force: float, relative_depth: float) -> None:
        self.situation = situation
        self._max_sclera_force, self._relative_depth = max_sclera_force, relative_depth
        self._phase, self._failure = "prepare", ""
        self._steps = self._steps_with_abort()
        self._paused = self._aborted = self._took_control = False
        self._last_stamp = math.nan
        self.clock = 0.0
        """Time for which the procedure has run, not counting pauses, s."""
        self.plan = RetinaPlan(0.0, np.zeros((0, 2)), np.zeros(0, np.uint8))
        """The planned points on the retina. Replace the object to change it, so that callers notice."""

    @abstractmethod
    def steps(self) -> Steps:
        """Yields the procedure's commands, one per control step. Raise AbortError to abort."""

    def update(self, tip: TipState) -> tuple[Command | None, ProcedureStatus]:
        """Runs one step. Returns the command, which is None once the script has finished, and the status."""
        self.situation.advance(tip)
        if tip.stamp > self._last_stamp and not self._paused:
            self.clock += tip.stamp - self._last_stamp
        self._last_stamp, command = tip.stamp, next(self._steps, None)
        phase = "paused" if self._paused and self._phase not in ("retract", "done", "aborted") else self._phase
        finished, target = command is None, self.situation.target
        status = ProcedureStatus(tip.stamp, self.name, phase, finished, self._failure, target, self._relative_depth)
        return command, status

    def request(self, word: str) -> None:
        """Handles one of REQUESTS from the operator. `start` also ends a pause."""
        if word not in ("start", "pause", "abort"):
            raise InputError(f"the {self.name} has nothing to {word}")
        self._paused, self._aborted = word == "pause", self._aborted or word == "abort"

    def choose(self, place: Array) -> None:
        """Sets the target, in frame `retina`. A procedure that takes no target raises InputError."""
        raise InputError(f"the {self.name} takes no target")

    def click(self, click: Click) -> None:
        """Passes a point that was clicked in rviz2 to `choose`, converted to frame `retina`."""
        if click.frame not in ("", frames.WORLD, frames.RETINA):
            raise InputError(f"its frame is {click.frame!r}; set rviz2's fixed frame to world or retina")
        self.choose(click.point if click.frame == frames.RETINA else self.situation.in_retina(click.point))

    @property
    def wants_map(self) -> bool:
        """Whether the procedure needs the vessel map now. Reading it is slow, so callers may skip it otherwise."""
        return False

    def stay(self) -> Array:
        """Returns the tip's velocity during a pause, in `world`."""
        return np.zeros(3)

    def oct_aim(self) -> Array | None:
        """Returns the pose in `world` at which OCT should scan, or None to keep the last one."""
        return None

    def aim_along_shaft(self, point: Array) -> Array:
        """Returns a pose for `oct_aim` that scans at `point`, with the B-scans along the shaft."""
        axis = self.situation.axis
        return spatial.from_rpy(point, (math.pi, 0, math.atan2(axis[1], axis[0])))

    def enable(self, needs: Needs) -> Steps:
        """Waits for the inputs in `needs`, then enables the robot once. It aborts on a fault: a person clears that."""
        situation = self.situation
        deadline = self.clock + PHASE_TIMEOUT
        while (missing := situation.missing(needs)) or self._paused:
            self.check_abort()
            if self.clock > deadline:
                raise AbortError(f"no {missing}{ADVICE.get(missing, '')}")
            yield Command()
        self.check_abort()
        if situation.control and situation.control.state is OperatingState.FAULT:
            raise AbortError(situation.control.reason)
        if situation.control and situation.control.mode is not Mode.FREE:
            raise AbortError("a pivot is already set, so the needle may be in the eye")
        self._took_control = True
        if situation.control and situation.control.state is OperatingState.DISABLED:
            yield Command(state="enable")
            deadline = situation.tool.stamp + 1.0
            while situation.control.state is OperatingState.DISABLED and situation.tool.stamp < deadline:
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
        """Runs a phase: yields `velocity()` at each step until `done()` is true, and handles pauses.

        It aborts if `check(needs)` fails, or after `timeout` seconds, giving `why` as the likely cause.
        """
        self._phase, deadline = phase, self.clock + timeout
        yield from self._wait_for_inputs(needs)
        while self._paused or not done():
            if self.clock > deadline:
                control = self.situation.control
                causes = [cause for cause in (why, control.reason if control else "") if cause]
                raise AbortError("; the guard says: ".join(causes) or f"no success after {timeout:g} s")
            wanted = self.stay() if self._paused else velocity()
            yield wanted if isinstance(wanted, Command) else Command(wanted)
            yield from self._wait_for_inputs(needs)

    def _wait_for_inputs(self, needs: Needs) -> Steps:
        """Halts while an input is late. That bridges a lost frame or scan; a longer wait aborts."""
        since = self.situation.tool.stamp
        self.check(needs)
        while overdue := self.situation.overdue(needs):
            if self.situation.tool.stamp - since > INPUT_TIMEOUT:
                raise AbortError(f"no {overdue} on time{ADVICE.get(overdue, '')}")
            yield Command(mode=HALT)
            self.check(needs)

    def move(
        self, phase: str, needs: Needs, goal: Callable[[], Array], speed: float, within: float, why: str = ""
    ) -> Steps:
        """Runs a phase that moves the estimated tip to `within` metres of `goal()`, at up to `speed` m/s."""

        def arrived() -> bool:
            return spatial.length(goal() - self.situation.tip) < within

        yield from self.until(phase, needs, arrived, lambda: self.toward(goal(), speed), why=why)

    def wait(self, phase: str, needs: Needs, duration: float, velocity: Callable[[], Array | Command | None]) -> Steps:
        """Runs a phase that yields `velocity()` for `duration` seconds, not counting pauses."""
        end = self.clock + duration - 1e-6
        yield from self.until(phase, needs, lambda: self.clock >= end, velocity, math.inf)

    def switch(self, phase: str, command: str, mode: Mode) -> Steps:
        """Runs a phase that sends the mode command `command`, and waits until the controller is in `mode`."""

        def switched() -> bool:
            return self.situation.control is not None and self.situation.control.mode is mode

        self._phase = phase
        yield Command(mode=command)
        yield from self.until(phase, ARM, switched, lambda: np.zeros(3))

    def register_pivot(self, trocar: Array, needs: Needs, within: float) -> Steps:
        """Moves the unbent tip to `within` metres of `trocar`, and registers the pivot there.

        It uses kinematics alone: the trocar holds the bent tip, so steering that tip would only bend the shaft more.
        """
        situation, unbent_at = self.situation, self.unbent_at
        yield from self.move("align", needs, lambda: unbent_at(trocar - 1e-3 * situation.axis), FAST, within=50e-6)
        yield from self.move("approach", needs, lambda: unbent_at(trocar), SLOW, within)
        yield from self.switch("register", REGISTER_PIVOT, Mode.RCM)

    def unbent_at(self, place: Array) -> Array:
        """Returns the goal for the estimated tip that puts the unbent tip at `place`."""
        return place + self.situation.tip - self.situation.tool.unbent[:3, 3]

    def retract(self) -> Steps:
        """Pulls the tool back along its shaft for a computed time, so that it ends even if a sensor has failed."""
        self._phase = "retract"
        end = self.situation.tool.stamp + min(RETRACT_DISTANCE, self.situation.tool.insertion_depth) / RETRACT_SPEED
        yield Command(mode=Mode.INSERTION.value)
        while self.situation.tool.stamp < end:
            yield Command(-RETRACT_SPEED * self.situation.axis)

    def toward(self, goal: Array, speed: float) -> Array:
        """Returns the velocity that moves the estimated tip toward `goal`, at up to `speed` m/s."""
        return spatial.clamp_length(GAIN * (goal - self.situation.tip), speed)

    def _steps_with_abort(self) -> Steps:
        try:
            yield from self.steps()
        except AbortError as error:
            self._failure = f"{error}, in phase {self._phase}"
            if self._took_control:
                yield Command(mode=HALT)
            if self._may_retract():
                yield from self.retract()
        end = self.situation.tool.stamp + self.rest
        while self.situation.tool.stamp <= end:
            yield Command()
        self._phase = "aborted" if self._failure else "done"

    def _may_retract(self) -> bool:
        """Returns whether to retract. A fault from before this script, as after a restart, is left to a person."""
        control = self.situation.control
        if control is None or control.mode is Mode.FREE:
            return False
        return control.state is OperatingState.ENABLED or (control.state is OperatingState.FAULT and self._took_control)

    def check_abort(self) -> None:
        """Raises AbortError if the operator has asked to abort."""
        if self._aborted:
            raise AbortError("aborted on request")

    def check(self, needs: Needs) -> None:
        """Raises AbortError on an abort request, a missing input, a robot that is not enabled, or too much force.

        `until` calls it at every step. Override it to add checks of your own.
        """
        self.check_abort()
        situation = self.situation
        if missing := situation.missing(needs):
            raise AbortError(f"no {missing}{ADVICE.get(missing, '')}")
        if situation.control and situation.control.state is not OperatingState.ENABLED:
            raise AbortError(situation.control.reason or f"the robot is {situation.control.state.value}")
        if (force := spatial.length(situation.tool.sclera_force)) > self._max_sclera_force:
            raise AbortError(f"the sclera force reached {force * 1e3:.0f} mN")
