import time
from pathlib import Path
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from eyecell.cell.part import Health
from eyecell.files.bags.writer import BagWriter
from eyecell.messages import topics
from eyecell.messages.fields import CDR_STAMP, raw_stamp
from eyecell.messages.topics import Kind, Topic
from eyecell.messages.typestore import cell_typestore
from eyecell.nodes.runtime.node import CellNode
from eyecell.nodes.runtime.qos import BACKLOG, message_class, subscriber_qos

POLL = 0.05
"""How often the topics are read, and what they brought goes to the file, s."""


class RecorderNode(CellNode):
    """Writes the chosen topics to a bag, in the order in which they arrived and without decoding them."""

    sections = ("recorder",)
    extra_parameters = (("bag", "bag", "The folder to write, which must not exist."),)
    linger, simulated_time, niceness = 0.3, "stamps", 12

    def __init__(self) -> None:
        super().__init__("recorder")
        self._bag = BagWriter(Path(self.get_parameter("bag").value), cell_typestore(), self.settings.to_yaml())
        chosen = [topics.RECORDABLE[name] for name in dict.fromkeys(self.settings.recorder.topics)]
        profiles = {each: subscriber_qos(each, self.is_lossless(each), BACKLOG) for each in chosen or topics.RECORDED}
        if self.get_parameter("use_sim_time").value:
            profiles[topics.CLOCK] = QoSProfile(depth=100 * BACKLOG, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._readers = {each: self.create_polled(message_class(each), each.name, profiles[each]) for each in profiles}
        self._held: list[tuple[int, Topic[Any], bytes]] = []
        self._clock_time, self._count = 0, 0
        self.every(POLL, self._poll)
        self.every(0.5, lambda: self._bag.require_space(self.settings.recorder.min_free_bytes))
        self.diagnostics.watch_peers()

    def health(self) -> Health:
        return Health(values={"messages": self._count})

    def close(self) -> None:
        super().close()
        try:
            self._write(self._held)
        finally:
            self._bag.close()

    def _poll(self) -> None:
        """Holds back what arrives during the reading until the next poll: an older message may have been missed."""
        started, due, self._held = time.time_ns(), self._held, []
        for topic, reader in self._readers.items():
            for data, info in reader.take_all():
                arrived = info["received_timestamp"] or info["source_timestamp"]
                (due if arrived < started else self._held).append((arrived, topic, data))
        self._write(due)

    def _write(self, messages: list[tuple[int, Topic[Any], bytes]]) -> None:
        simulated, newest_tick = topics.CLOCK in self._readers, b""
        for arrived, topic, data in sorted(messages, key=lambda message: message[0]):
            if topic is topics.CLOCK:
                seconds, nanoseconds = CDR_STAMP.unpack_from(data)
                self._clock_time, newest_tick = seconds * 10**9 + nanoseconds, data
            else:
                latched = topic.kind is Kind.LATCHED
                self._bag.write(topic.name, topic.codec.type, latched, self._clock_time if simulated else arrived, data)
                self._count += 1
        self._bag.flush()
        if newest_tick:
            self.acknowledge(raw_stamp(newest_tick))
