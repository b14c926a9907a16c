"""A node's report on /diagnostics, once a second (REP 107)."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock
from rclpy.node import Node

from eyecell.messages import fields
from eyecell.messages.topics import DIAGNOSTICS
from eyecell.nodes.qos import publisher_qos

PERIOD = 1.0
QUIET = 5.0
"""Least time between two logs of the same warning, s."""


@dataclass(frozen=True)
class Health:
    error: str = ""
    warning: str = ""
    values: Mapping[str, object] = field(default_factory=dict)


class Diagnostics:
    def __init__(self, node: Node, health: Callable[[], Health]) -> None:
        self._node, self._health = node, health
        self._publisher = node.create_publisher(DiagnosticArray, DIAGNOSTICS.name, publisher_qos(DIAGNOSTICS))
        self._watched, self._inputs = "", 0
        self._warning, self._warnings = "", 0
        self._logged: dict[str, float] = {}
        node.create_timer(PERIOD, self._report, clock=Clock())

    def watch(self, topic: str) -> None:
        """Report a period in which `heard` was not called."""
        self._watched = topic

    def heard(self) -> None:
        self._inputs += 1

    def warn(self, text: str) -> None:
        self._warning, self._warnings = text, self._warnings + 1
        self._log(text)

    def _log(self, text: str) -> None:
        now = time.monotonic()
        self._logged = {known: when for known, when in self._logged.items() if now - when < QUIET}
        if text not in self._logged and len(self._logged) < 10:
            self._logged[text] = now
            self._node.get_logger().warning(text)

    def _report(self) -> None:
        health, name = self._health(), self._node.get_name()
        silence = f"nothing on {self._watched}" if self._watched and not self._inputs else ""
        warning = silence or self._warning or health.warning
        values = {
            **({"inputs a second": self._inputs} if self._watched else {}),
            "warnings": self._warnings,
            **health.values,
        }
        status = DiagnosticStatus(name=name, hardware_id="eyecell", message=health.error or warning or "ok")
        status.level = (
            DiagnosticStatus.ERROR if health.error else DiagnosticStatus.WARN if warning else DiagnosticStatus.OK
        )
        status.values = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        message = DiagnosticArray(status=[status])
        fields.set_time(message.header.stamp, self._node.now())
        self._publisher.publish(message)
        self._inputs, self._warning = 0, ""
