"""A node's report on /diagnostics, once a second (REP 107)."""

import time
from collections.abc import Callable

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.serialization import deserialize_message

from eyecell.cell.part import Health
from eyecell.messages import fields
from eyecell.messages.topics import DIAGNOSTICS
from eyecell.nodes.runtime.polling import PolledReader, PollingNode
from eyecell.nodes.runtime.qos import publisher_qos, subscriber_qos
from eyecell.nodes.runtime.timers import steady_timer

HARDWARE = "eyecell"
PERIOD = 1.0
LOG_PERIOD = 5.0
"""The least time between two logs of the same warning, s."""
PEER_TIMEOUT = 3.0
"""The silence of another node after which it is reported, s."""


class Diagnostics:
    def __init__(self, node: PollingNode, health: Callable[[], Health]) -> None:
        self._node, self._health = node, health
        self._publisher = node.create_publisher(DiagnosticArray, DIAGNOSTICS.name, publisher_qos(DIAGNOSTICS))
        self._watched, self._inputs = "", 0
        self._warning, self._warnings = "", 0
        self._logged: dict[str, float] = {}
        self._peer_reports: PolledReader | None = None
        self._peers: dict[str, float] = {}
        steady_timer(node, PERIOD, self.report)

    def watch(self, topic: str) -> None:
        """Makes it report a period in which `count_input` was not called."""
        self._watched = topic

    def watch_peers(self) -> None:
        """Makes it report any node of the cell that has stopped reporting."""
        qos = subscriber_qos(DIAGNOSTICS, lossless=True)
        self._peer_reports = self._node.create_polled(DiagnosticArray, DIAGNOSTICS.name, qos)

    def count_input(self) -> None:
        self._inputs += 1

    def warn(self, text: str) -> None:
        self._warning, self._warnings = text, self._warnings + 1
        self._log(text)

    def _log(self, text: str) -> None:
        now = time.monotonic()
        self._logged = {known: when for known, when in self._logged.items() if now - when < LOG_PERIOD}
        if text not in self._logged and len(self._logged) < 10:
            self._logged[text] = now
            self._node.get_logger().warning(text)

    def _silent_peers(self) -> str:
        now = time.monotonic()
        for data, _ in self._peer_reports.take_all() if self._peer_reports else ():
            reports = deserialize_message(data, DiagnosticArray).status
            self._peers.update({report.name: now for report in reports if report.hardware_id == HARDWARE})
        lost = [name for name, heard in self._peers.items() if now - heard > PEER_TIMEOUT]
        return f"no word from {', '.join(sorted(lost))}" if lost else ""

    def report(self, failure: str = "") -> None:
        """Publishes the report. A timer calls this once a second, and a fault calls it at once."""
        health, name = Health(failure) if failure else self._health(), self._node.get_name()
        silence = f"nothing on {self._watched}" if self._watched and not self._inputs else ""
        problem = health.error or silence or self._warning or health.warning
        message = "; ".join(filter(None, [problem, self._silent_peers()]))
        rate = {"inputs a second": self._inputs} if self._watched else {}
        values = {**rate, "warnings": self._warnings, **health.values}
        status = DiagnosticStatus(name=name, hardware_id=HARDWARE, message=message or "ok")
        status.level = status.ERROR if health.error else status.WARN if message else status.OK
        status.values = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        report = DiagnosticArray(status=[status])
        fields.set_time(report.header.stamp, self._node.now())
        self._publisher.publish(report)
        self._inputs, self._warning = 0, ""
