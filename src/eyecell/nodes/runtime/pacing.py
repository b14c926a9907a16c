"""A node's half of lockstep: it tells the simulator that it is connected, and then which inputs it has finished."""

from rclpy.node import Node

from eyecell.messages import fields
from eyecell.messages.topics import PACE
from eyecell.nodes.runtime.qos import message_class, publisher_qos
from eyecell.nodes.runtime.timers import steady_timer
from eyecell.nodes.runtime.wire import create_wire


class PaceReporter:
    """Create it after the node's other publishers and subscriptions: to its peers it marks the node as complete."""

    def __init__(self, node: Node, peers: list[str]) -> None:
        self._node, self._peers = node, peers
        self._publisher = node.create_publisher(message_class(PACE), PACE.name, publisher_qos(PACE))
        self._wire = create_wire(message_class(PACE))
        self._was_connected = False
        self._timer = steady_timer(node, 0.05, self._announce)

    def report(self, stamp: float, device: str = "") -> None:
        """Says that the node has finished an input, or with `device`, that it has played one. Stamp 0 means ready."""
        message = self._wire.blank()
        message.frame_id = device or self._node.get_name()
        fields.set_time(message.stamp, stamp)
        self._wire.publish(self._publisher, message)

    def _announce(self) -> None:
        if self._node.now() > 0:
            self._timer.cancel()
            return
        connected = self._is_connected()
        # Twice in a row, because DDS announces readers and writers separately.
        if connected and self._was_connected:
            self.report(0.0)
            self._timer.timer_period_ns = 10**9  # A node that gets no input never learns that time has started.
        self._was_connected = connected

    def _is_connected(self) -> bool:
        """Returns whether DDS has matched every peer with this node. A message sent before that would be lost."""
        node = self._node
        if not {info.node_name for info in node.get_publishers_info_by_topic(PACE.name)}.issuperset(self._peers):
            return False
        for publisher in node.publishers:
            readers = node.get_subscriptions_info_by_topic(publisher.topic_name)
            if publisher.get_subscription_count() < sum(info.node_name in self._peers for info in readers):
                return False
        return True
