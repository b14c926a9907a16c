"""The controller's discrete state: operating state, mode and pivot, and which changes to them are allowed."""

from eyecell.errors import InputError
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.signals import Mode, OperatingState

REGISTER_PIVOT = "register_pivot"
HALT = "halt"
"""A mode command that stops the tool at once, without braking, and changes no mode."""
INSIDE_DEPTH = 0.5e-3
"""How far past the pivot the tip counts as inside the eye, m."""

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

    def trip(self, reason: str) -> None:
        """Latches a fault. Only `enable` or `disable` clears it."""
        if self.state is not FAULT:
            self.state, self.fault = FAULT, reason

    def shift_pivot(self, before: Line, after: Line) -> None:
        """Moves the pivot sideways with a shaft that has yielded to the sclera."""
        if self.pivot is not None:
            old, new = (line.tip + ((self.pivot - line.tip) @ line.axis) * line.axis for line in (before, after))
            self.pivot = self.pivot + new - old

    def command_state(self, command: str) -> None:
        if command not in TRANSITIONS:
            raise InputError(f"unknown state command {command!r}; use {', '.join(TRANSITIONS)}")
        valid_in, target = TRANSITIONS[command]
        if self.state not in valid_in:
            raise InputError(f"cannot {command} while {self.state.value}")
        self.state, self.fault = target, ""

    def command_mode(self, command: str, shaft: Line | None) -> None:
        """Switches to the named mode. `register_pivot` sets the pivot at the tip of `shaft` and enters `rcm`."""
        known = [*(mode.value for mode in Mode), REGISTER_PIVOT, HALT]
        if command not in known:
            raise InputError(f"unknown mode command {command!r}; use {', '.join(known)}")
        if command == HALT:
            return
        if shaft is None:
            raise InputError("no joint state has arrived yet")
        inside = self.pivot is not None and (shaft.tip - self.pivot) @ shaft.axis > INSIDE_DEPTH
        if inside and command in (Mode.FREE, REGISTER_PIVOT):
            raise InputError("the needle is inside the eye; retract it to the pivot first")
        if command == REGISTER_PIVOT:
            self.mode, self.pivot = Mode.RCM, shaft.tip.copy()
        elif command == Mode.FREE:
            self.mode, self.pivot = Mode.FREE, None
        elif self.pivot is None:
            raise InputError(f"mode {command} needs a pivot; register one first")
        else:
            self.mode = Mode(command)
