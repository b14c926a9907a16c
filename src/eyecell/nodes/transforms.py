"""Publishes /tf and /tf_static directly, because the ROS wheels have no tf2_ros."""

from collections.abc import Iterable

from geometry_msgs.msg import TransformStamped
from tf2_msgs.msg import TFMessage

from eyecell.geometry.spatial import Array
from eyecell.messages import fields
from eyecell.messages.topics import TF, TF_STATIC
from eyecell.nodes.base import CellNode

TF_PERIOD = 0.04
"""Of frames that move at every control step, s. Viewers need no more."""

Edge = tuple[str, str, Array]
"""Parent, child, and parent_from_child."""


def broadcast(node: CellNode, stamp: float, edges: Iterable[Edge]) -> None:
    """The node must have advertised TF."""
    node.publish_message(TF, _message(node, stamp, edges))


def broadcast_static(node: CellNode, edges: Iterable[Edge]) -> None:
    """Once for each node, with all of its fixed edges."""
    node.advertise(TF_STATIC)
    node.publish_message(TF_STATIC, _message(node, 0.0, edges))


def _message(node: CellNode, stamp: float, edges: Iterable[Edge]) -> TFMessage:
    message = TFMessage()
    for parent, child, matrix in edges:
        edge = TransformStamped(child_frame_id=child)
        node.set_header(edge.header, stamp, parent)
        fields.set_vector(edge.transform.translation, matrix[:3, 3])
        fields.set_rotation(edge.transform.rotation, matrix)
        message.transforms.append(edge)
    return message
