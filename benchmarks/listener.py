"""For graph.py: until its input closes, notes each message's stamp and when DDS says that it was published."""

import json
import select
import sys

import rclpy
from rclpy.qos import QoSProfile

from eyecell.messages import topics
from eyecell.messages.fields import raw_stamp
from eyecell.nodes.runtime.polling import PollingNode
from eyecell.nodes.runtime.qos import message_class
from eyecell.nodes.runtime.scheduling import prepare_process

TOPICS = {
    "clock": topics.CLOCK,
    "wavelengths": topics.WAVELENGTHS,
    "forces": topics.FORCES,
    "tips": topics.TIP_STATE,
    "velocities": topics.SERVO_CV,
    "setpoints": topics.SERVO_JP,
    "frames": topics.LEFT_INFO,
    "poses": topics.RETINA_POSE,
}

prepare_process()
rclpy.init()
node, heard = PollingNode("listener"), {name: [] for name in TOPICS}
readers = {
    name: node.create_polled(message_class(topic), topic.name, QoSProfile(depth=1000)) for name, topic in TOPICS.items()
}
print("listening", flush=True)
while not select.select([sys.stdin], [], [], 0.5)[0]:
    for name, reader in readers.items():
        heard[name] += [(raw_stamp(data), info["source_timestamp"] / 1e9) for data, info in reader.take_all()]
print(json.dumps(heard))
node.destroy_node()
rclpy.shutdown()
