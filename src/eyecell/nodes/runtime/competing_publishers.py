"""A command topic has one commander at a time. DDS would take turns with any number of them."""

import math
from collections.abc import Callable
from typing import Any

from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.nodes.runtime.node import CellNode
from eyecell.nodes.runtime.polling import Info
from eyecell.signals import Joints, Stamped

HANDOVER = 0.1
"""Silence after which another publisher may take over, s."""


class SoleCommander:
    """Publishers are told apart by their sequence numbers, because Jazzy's rclpy does not give their identity."""

    def __init__(self, node: CellNode, topic: Topic[Any], on_rival: Callable[[str], None]) -> None:
        self._node, self._topic, self._on_rival = node, topic, on_rival
        self._number, self._heard, self._contested = 0, -math.inf, False

    def admits(self, info: Info) -> bool:
        """A newcomer is ignored while the commander may still be there. If it then is, the two are rivals."""
        number, now = info.get("publication_sequence_number"), self._node.now()
        if number is None:
            return True
        taken = 0 <= now - self._heard <= HANDOVER
        if taken and number != self._number + 1:
            self._contested = True
            return False
        rivalry, self._contested = taken and self._contested, False
        self._number, self._heard = number, now
        if rivalry:
            self._on_rival(f"a second publisher commands {self._topic.name}")
        return not rivalry


class ArmGate:
    """Gathers an arm's setpoints. When two publishers send them, it disables the robot and waits for an enable."""

    def __init__(self, node: CellNode, command: Callable[[Joints], None]) -> None:
        self._node, self._command = node, command
        self.fault = ""
        node.advertise(topics.STATE_COMMAND)
        node.subscribe(topics.STATE_COMMAND, self._on_state)
        node.gather(topics.SERVO_JP, self._on_setpoint, SoleCommander(node, topics.SERVO_JP, self._shut).admits)

    def _on_setpoint(self, setpoint: Joints) -> None:
        if not self.fault:
            self._command(setpoint)

    def _on_state(self, command: Stamped[str]) -> None:
        if command.value == "enable":
            self.fault = ""

    def _shut(self, fault: str) -> None:
        if not self.fault:
            self.fault = fault
            self._node.get_logger().error(f"fault: {fault}")
            self._node.publish(topics.STATE_COMMAND, Stamped(0.0, "disable"))
            self._node.diagnostics.report()
