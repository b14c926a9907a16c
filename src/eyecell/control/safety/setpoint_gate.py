"""Decides, in the arm's driver, which setpoints the arm obeys."""

import math
from collections import deque
from collections.abc import Iterator

from eyecell.control.safety import rules
from eyecell.control.safety.rulebook import Reaction, Setpoint
from eyecell.core.timing import INPUT_TIMEOUT
from eyecell.signals import ControlStatus, Joints, OperatingState

MAX_LEAD = 1.0
"""How far a setpoint's stamp may be ahead of the newest status, and still wait for its own, s."""
OTHER_PUBLISHER_TIME = 0.25
"""For how long a foreign setpoint shows that there is a second publisher, s."""


class SetpointGate:
    """The controller follows each setpoint with a status of the same stamp. A setpoint without one is foreign.

    With `external`, a lab's own controller takes its place while the robot is enabled.
    """

    def __init__(self, external: bool = False) -> None:
        self._external = external
        self._statuses: deque[ControlStatus] = deque(maxlen=100)
        self._waiting: deque[Joints] = deque(maxlen=100)
        self._status_time = self._foreign_time = -math.inf

    def add_status(self, status: ControlStatus, now: float) -> None:
        self._statuses.append(status)
        self._status_time = now

    def add_setpoint(self, setpoint: Joints) -> None:
        self._waiting.append(setpoint)

    def take(self, now: float) -> Iterator[tuple[Joints, Reaction | None, str]]:
        """Yields each setpoint that can be judged now, with the reaction and the reason of the rule that it breaks."""
        newest = self._statuses[-1] if self._statuses and now - self._status_time <= INPUT_TIMEOUT else None
        lab_drives = self._external and newest is not None and newest.state is OperatingState.ENABLED
        for _ in range(len(self._waiting)):
            setpoint = self._waiting.popleft()
            if self._statuses and not lab_drives and 0 < setpoint.stamp - self._statuses[-1].stamp <= MAX_LEAD:
                self._waiting.append(setpoint)
                continue
            own = lab_drives or self._has_status(setpoint)
            contested = not lab_drives and 0 <= now - self._foreign_time <= OTHER_PUBLISHER_TIME
            yield setpoint, *rules.SETPOINTS.first_broken(Setpoint(newest, own, own and contested))
            self._foreign_time = self._foreign_time if own else now

    def _has_status(self, setpoint: Joints) -> bool:
        return any(status.stamp == setpoint.stamp and status.may_move for status in reversed(self._statuses))
