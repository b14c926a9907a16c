"""`python -m eyecell.nodes.runtime.probe` listens to a running cell, and prints what it found as JSON."""

import json
import os
import time
from collections import defaultdict
from functools import partial
from typing import Any

import rclpy
from rclpy.node import Node

from eyecell.messages import topics
from eyecell.messages.fields import raw_stamp
from eyecell.messages.rates import RATES
from eyecell.nodes.runtime.qos import message_class, subscriber_qos

QUIET, LONGEST = 3.0, 20.0
"""The time without anything new after which the probe ends, and the longest that it listens, s."""


def probe(node: Node) -> dict[str, Any]:
    stamps: dict[str, list[float]] = defaultdict(list)
    edges: set[tuple[str, str]] = set()
    reports: dict[str, tuple[int, str]] = {}

    def on_stream(name: str, data: bytes) -> None:
        stamps[name].append(raw_stamp(data))

    def on_transforms(message: Any) -> None:
        edges.update((edge.child_frame_id, edge.header.frame_id) for edge in message.transforms)

    def on_reports(message: Any) -> None:
        reports.update({status.name: (status.level[0], status.message) for status in message.status})

    for topic in RATES:
        qos = subscriber_qos(topic, lossless=False, backlog=5)
        node.create_subscription(message_class(topic), topic.name, partial(on_stream, topic.name), qos, raw=True)
    for topic in (topics.TF, topics.TF_STATIC, topics.DIAGNOSTICS):
        callback = on_reports if topic is topics.DIAGNOSTICS else on_transforms
        node.create_subscription(message_class(topic), topic.name, callback, subscriber_qos(topic, False))
    started, known = time.monotonic(), 0
    end = started + 2 * QUIET
    while (now := time.monotonic()) < min(end, started + LONGEST):
        rclpy.spin_once(node, timeout_sec=0.05)
        if (count := len(stamps) + len(edges) + len(reports)) > known:
            known, end = count, max(end, now + QUIET)
    publishers = {
        name: [
            [info.topic_type, info.qos_profile.reliability.name, info.qos_profile.durability.name]
            for info in node.get_publishers_info_by_topic(name)
        ]
        for name, _ in node.get_topic_names_and_types()
    }
    return {"stamps": stamps, "edges": sorted(edges), "reports": reports, "publishers": publishers}


if __name__ == "__main__":
    rclpy.init(args=["probe", "--ros-args", "--disable-external-lib-logs"])
    print(json.dumps(probe(rclpy.create_node(f"eyecell_probe_{os.getpid()}"))))
    rclpy.shutdown()
