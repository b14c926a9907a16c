"""Plays a recording's frames or volumes at their rate."""

from collections.abc import Callable

from eyecell.nodes.runtime.node import CellNode

POLL = 0.005
"""How often the simulator's clock is looked at, s."""


class Playback:
    """Calls `play_next` at `rate`. In lockstep the simulator waits for it and its readers, so nothing is lost.

    `play_next` takes a stamp, and returns whether it published anything.
    """

    def __init__(self, node: CellNode, device: str, rate: float, play_next: Callable[[float], bool]) -> None:
        self._node, self._device, self._period, self._play_next = node, device, 1 / rate, play_next
        self._due, self._now, self._acknowledged = self._period, 0.0, 0.0
        if node.lockstep:
            node.every(POLL, self._play_if_due)
        else:
            node.create_timer(self._period, lambda: play_next(node.now()))

    def _play_if_due(self) -> None:
        before, self._now = self._now, self._node.now()
        if self._now < before:
            self._due = self._now
        if self._due <= self._now:
            stamp, self._due = round(self._due, 9), self._due + self._period
            if self._play_next(stamp):
                self._node.announce_reading(self._device, stamp)
        elif self._now != self._acknowledged:
            self._node.acknowledge(self._now)
            self._acknowledged = self._now
