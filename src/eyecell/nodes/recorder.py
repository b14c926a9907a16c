from functools import partial
from pathlib import Path
from typing import Any

from eyecell.devices.bag_writer import BagWriter
from eyecell.messages import topics
from eyecell.messages.fields import CDR_STAMP, raw_stamp
from eyecell.messages.topics import Kind, Topic
from eyecell.messages.typestore import cell_typestore
from eyecell.nodes.base import CellNode
from eyecell.nodes.diagnostics import Health
from eyecell.nodes.qos import message_class, subscriber_qos

BACKLOG = 30

__all__ = ["CDR_STAMP", "RecorderNode"]


class RecorderNode(CellNode):
    """Writes the chosen topics to a bag, without decoding them."""

    sections = ("recorder",)
    wiring = {"bag": ("bag", "The folder to write, which must not exist.")}  # noqa: RUF012
    linger = 0.3

    def __init__(self) -> None:
        super().__init__("recorder")
        self._chosen = self.settings.recorder.topics or tuple(
            name for name, topic in topics.RECORDABLE.items() if topic not in topics.PICTURES
        )
        self._bag = BagWriter(Path(self.get_parameter("bag").value), cell_typestore(), self.settings.to_yaml())
        self._count = 0
        for name in dict.fromkeys([*self._chosen, topics.MEASURED_JS.name]):
            topic = topics.RECORDABLE[name]
            qos = subscriber_qos(topic, self.is_simulated(topic), BACKLOG)
            self.create_subscription(message_class(topic), name, partial(self._on_message, topic), qos, raw=True)
        self.every(0.5, lambda: self._bag.require_space(self.settings.recorder.min_free_bytes))
        self.start()

    def health(self) -> Health:
        return Health(values={"messages": self._count})

    def close(self) -> None:
        super().close()
        self._bag.close()

    def _on_message(self, topic: Topic[Any], data: bytes) -> None:
        if topic is topics.MEASURED_JS:
            self.acknowledge(raw_stamp(data))
        if topic.name in self._chosen:
            self._bag.write(
                topic.name, topic.codec.type, topic.kind is Kind.LATCHED, self.get_clock().now().nanoseconds, data
            )
            self._count += 1
