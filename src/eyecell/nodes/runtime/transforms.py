"""Publishes /tf and /tf_static directly, because the ROS wheels have no tf2_ros."""

from collections.abc import Iterable
from types import SimpleNamespace as Plain

from eyecell.geometry.spatial import Array
from eyecell.messages import fields
from eyecell.messages.topics import TF, TF_STATIC
from eyecell.nodes.runtime.node import CellNode

TF_PERIOD = 0.04
"""Of frames that move at every control step, s. Viewers need no more."""

Edge = tuple[str, str, Array]
"""Parent, child, and parent_from_child."""


def broadcast(node: CellNode, stamp: float, edges: Iterable[Edge]) -> None:
    """The node must have advertised TF."""
    node.publish_fields(TF, transforms=[_transform(node, stamp, *edge) for edge in edges])


def broadcast_static(node: CellNode, edges: Iterable[Edge]) -> None:
    """Once for each node, with all of its fixed edges."""
    node.advertise(TF_STATIC)
    node.publish_fields(TF_STATIC, transforms=[_transform(node, 0.0, *edge) for edge in edges])


def _transform(node: CellNode, stamp: float, parent: str, child: str, matrix: Array) -> Plain:
    header, transform = Plain(stamp=Plain()), Plain(translation=Plain(), rotation=Plain())
    node.set_header(header, stamp, parent)
    fields.set_vector(transform.translation, matrix[:3, 3])
    fields.set_rotation(transform.rotation, matrix)
    return Plain(header=header, child_frame_id=child, transform=transform)
