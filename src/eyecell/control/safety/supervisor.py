"""The controller's discrete state: operating state, mode and pivot, and which changes to them are allowed."""

import math

import numpy as np

from eyecell.control.safety import rules
from eyecell.control.safety.rulebook import Request
from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.signals import Mode, OperatingState

REGISTER_PIVOT = "register_pivot"
HALT = "halt"
"""A mode command that stops the tool at once, without braking, and changes no mode."""
LEAN = "lean"
"""A mode command that moves the pivot sideways by one small step, to rest the shaft on the trocar's wall."""
LEAN_STEP, MAX_LEAN = 4e-6, 0.5e-3
"""That step, and the most that all steps may add up to, m."""
FOLLOW = "follow"
"""A mode command that moves the pivot sideways by one small step, with the sclera's force, toward the trocar."""
FOLLOW_GAIN, FOLLOW_STEP, MAX_FOLLOW = 0.6e-3, 12e-6, 3e-3
"""That step for each newton, m/N, the largest step, m, and how far from its registration the pivot may get, m."""
IN_CONTACT = 0.004
"""The sclera force that is clearly more than noise, N."""
INSIDE_DEPTH = 0.5e-3
"""How far past the pivot the tip counts as inside the eye, m."""
SAME_PIVOT = 2e-3
"""A stored pivot that is further than this from the shaft belongs to an earlier operation, m."""

DISABLED, ENABLED, PAUSED, FAULT = OperatingState
TRANSITIONS = {
    "enable": ({DISABLED, ENABLED, FAULT}, ENABLED),
    "disable": ({DISABLED, ENABLED, PAUSED, FAULT}, DISABLED),
    "pause": ({ENABLED, PAUSED}, PAUSED),
    "resume": ({PAUSED}, ENABLED),
}
"""CRTK's state commands: the states in which each is valid, and the state that it leads to."""


class Supervisor:
    """The state machine. A rejected command raises InputError and changes nothing."""

    def __init__(self) -> None:
        self.state = DISABLED
        self.mode = Mode.FREE
        self.pivot: Array | None = None
        self.fault = ""
        self._pivot_is_assumed, self._leaned = False, 0.0
        self._followed = np.zeros(3)

    def start(self, shaft: Line, stored: Array | None, assumed: Array | None) -> None:
        """Takes the first joint sample. With the needle in the eye it starts at fault, so that it can be drawn out.

        `stored` is the pivot from before a restart, and `assumed` is a guess from the eye's sphere.
        """
        if stored is not None and _passes_through(shaft, stored):
            self.mode, self.pivot = Mode.RCM, stored
        elif assumed is not None:
            self.assume_pivot(assumed)
        if self.pivot is not None:
            self.trip("the controller started with the needle in the eye; retract it, or enable the robot")

    def assume_pivot(self, pivot: Array) -> None:
        """Sets a pivot that was not registered. It is good enough to draw the needle out, but not to turn about."""
        self.mode, self.pivot, self._pivot_is_assumed = Mode.INSERTION, pivot, True

    @property
    def registered_pivot(self) -> Array | None:
        return None if self._pivot_is_assumed else self.pivot

    def trip(self, reason: str) -> None:
        """Latches a fault. Only `enable` or `disable` clears it."""
        if self.state is not FAULT:
            self.state, self.fault = FAULT, reason

    def shift_pivot(self, before: Line, after: Line) -> None:
        """Moves the pivot sideways with a shaft that has yielded to the sclera."""
        if self.pivot is not None:
            old, new = (line.tip + ((self.pivot - line.tip) @ line.axis) * line.axis for line in (before, after))
            self.pivot = self.pivot + new - old

    def lean(self, tool: Array, force: tuple[float, float]) -> None:
        """Moves the pivot by LEAN_STEP against the sclera's force on the tool, or without one along the tool's y."""
        if self.pivot is None or self.mode is not Mode.RCM or self.state is not ENABLED or self._leaned >= MAX_LEAN:
            raise InputError(f"leaning needs the state ENABLED and the mode rcm, and ends at {MAX_LEAN * 1e3:g} mm")
        direction = -spatial.unit(tool[:3, :2] @ force) if math.hypot(*force) > IN_CONTACT else tool[:3, 1]
        self.pivot, self._leaned = self.pivot + LEAN_STEP * direction, self._leaned + LEAN_STEP

    def follow(self, tool: Array, force: tuple[float, float]) -> None:
        """Moves the pivot one step with the sclera's force on the tool, which points to the trocar's middle."""
        step = spatial.clamp_length(FOLLOW_GAIN * tool[:3, :2] @ force, FOLLOW_STEP)
        too_far = spatial.length(self._followed + step) > MAX_FOLLOW
        if self.pivot is None or self.mode is not Mode.RCM or self.state is not ENABLED or too_far:
            raise InputError(f"following needs the state ENABLED and the mode rcm, and ends at {MAX_FOLLOW * 1e3:g} mm")
        self.pivot, self._followed = self.pivot + step, self._followed + step

    def command_state(self, command: str) -> None:
        if command not in TRANSITIONS:
            raise InputError(f"unknown state command {command!r}; use {', '.join(TRANSITIONS)}")
        valid_in, target = TRANSITIONS[command]
        if self.state not in valid_in:
            raise InputError(f"cannot {command} while {self.state.value}")
        self.state, self.fault = target, ""

    def command_mode(self, command: str, shaft: Line | None, seems_in_eye: bool = False) -> None:
        """Switches to the named mode. `register_pivot` sets the pivot at the tip of `shaft` and enters `rcm`.

        `seems_in_eye` counts only while there is no pivot to tell.
        """
        known = [*(mode.value for mode in Mode), REGISTER_PIVOT, HALT, LEAN, FOLLOW]
        if command not in known:
            raise InputError(f"unknown mode command {command!r}; use {', '.join(known)}")
        if command in (HALT, LEAN, FOLLOW):
            return
        if shaft is None:
            raise InputError("no joint state has arrived yet")
        if self.pivot is None:
            in_eye = seems_in_eye and command == REGISTER_PIVOT
        else:
            in_eye = (shaft.tip - self.pivot) @ shaft.axis > INSIDE_DEPTH
        rules.COMMANDS.enforce(Request(command, self.state, in_eye=in_eye))
        if command == REGISTER_PIVOT:
            self.mode, self.pivot, self._pivot_is_assumed, self._leaned = Mode.RCM, shaft.tip.copy(), False, 0.0
            self._followed = np.zeros(3)
        elif command == Mode.FREE:
            self.mode, self.pivot = Mode.FREE, None
        elif self.pivot is None or (self._pivot_is_assumed and command == Mode.RCM):
            raise InputError(f"mode {command} needs a pivot; register one first")
        else:
            self.mode = Mode(command)


def _passes_through(shaft: Line, pivot: Array) -> bool:
    offset = shaft.tip - pivot
    return bool(offset @ shaft.axis > 0 and spatial.length(spatial.across(offset, shaft.axis)) < SAME_PIVOT)
