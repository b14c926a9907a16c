"""Message classes and QoS profiles of the cell's topics."""

import importlib
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from eyecell.messages import topics
from eyecell.messages.topics import Kind, Topic

LARGE = (*topics.LARGE_READINGS, *topics.PICTURES)
BACKLOG = 30
"""The queue depth for images, for a reader that may fall behind but must lose none."""


def interface_class(kind: str) -> Any:
    """Returns the class of a message or service, named as in `std_msgs/msg/String`."""
    package, folder, name = kind.split("/")
    return getattr(importlib.import_module(f"{package}.{folder}"), name)


def message_class(topic: Topic[Any]) -> Any:
    return interface_class(topic.codec.type)


def publisher_qos(topic: Topic[Any]) -> QoSProfile:
    """Returns a reliable profile, which rviz2 expects and which also serves best-effort readers."""
    if topic.kind is Kind.LATCHED:
        return QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    return QoSProfile(depth=5 if topic in LARGE else 100)


def subscriber_qos(topic: Topic[Any], lossless: bool, backlog: int = 1) -> QoSProfile:
    """Returns a profile that queues `backlog` images, or a hundred times as many small messages."""
    best_effort = (topic.kind is Kind.SENSOR and not lossless) or topic is topics.HANDLE_WRENCH
    return QoSProfile(
        depth=backlog if topic in LARGE else 100 * backlog,
        reliability=ReliabilityPolicy.BEST_EFFORT if best_effort else ReliabilityPolicy.RELIABLE,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if topic.kind is Kind.LATCHED else DurabilityPolicy.VOLATILE,
    )
