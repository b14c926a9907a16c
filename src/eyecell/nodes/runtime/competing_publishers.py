"""A command topic has one publisher at a time. DDS alone would mix the messages of any number of them."""

import math
from collections.abc import Callable

from eyecell.nodes.runtime.polling import Info

HANDOVER = 0.1
"""The silence after which another publisher may take over, s."""


class SinglePublisherFilter:
    """Tells publishers apart by their sequence numbers, because Jazzy's rclpy does not give their identity."""

    def __init__(self, topic: str, now: Callable[[], float], report: Callable[[str], None]) -> None:
        self._topic, self._now, self._report = topic, now, report
        self._number, self._last_message, self._saw_other = 0, -math.inf, False

    def accepts(self, info: Info) -> bool:
        """Ignores a new publisher while the first may still be there. If the first then goes on, it reports both."""
        number, now = info.get("publication_sequence_number"), self._now()
        if number is None:
            return True
        in_use = 0 <= now - self._last_message <= HANDOVER
        if in_use and number != self._number + 1:
            self._saw_other = True
            return False
        competing, self._saw_other = in_use and self._saw_other, False
        self._number, self._last_message = number, now
        if competing:
            self._report(f"a second publisher commands {self._topic}")
        return not competing
