"""`python -m eyecell.nodes.runtime.client NAME TYPE JSON` calls a service, and exits with any reason for failure."""

import json
import os
import sys

import rclpy

from eyecell.nodes.runtime.qos import interface_class

DISCOVERY_TIMEOUT, ANSWER_TIMEOUT = 10.0, 60.0


def call(name: str, kind: str, fields: str) -> str | None:
    rclpy.init(args=["client", "--ros-args", "--disable-external-lib-logs"])
    try:
        node, service = rclpy.create_node(f"eyecell_client_{os.getpid()}"), interface_class(kind)
        client = node.create_client(service, name)
        if not client.wait_for_service(DISCOVERY_TIMEOUT):
            return f"no running cell offers {name} in ROS_DOMAIN_ID {os.environ.get('ROS_DOMAIN_ID', 0)}"
        future = client.call_async(service.Request(**json.loads(fields)))
        rclpy.spin_until_future_complete(node, future, timeout_sec=ANSWER_TIMEOUT)
        if not future.done():
            return f"{name} gave no answer in {ANSWER_TIMEOUT:g} s"
        return None if future.result().success else future.result().message
    finally:
        rclpy.shutdown()


if __name__ == "__main__":
    sys.exit(call(*sys.argv[1:]))
