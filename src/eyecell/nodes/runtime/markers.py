"""Messages for rviz2 that hold other messages, which codecs cannot build."""

from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2, PointField
from visualization_msgs.msg import Marker

from eyecell.geometry.spatial import Array
from eyecell.messages import fields
from eyecell.messages.topics import Topic
from eyecell.nodes.runtime.node import CellNode

Colour = tuple[int, int, int]
"""Blue, green and red."""


def publish_cloud(
    node: CellNode, topic: Topic[None], stamp: float, parts: Iterable[tuple[Array, Array | Colour]]
) -> None:
    """Each part is points in the topic's frame, with one colour or one for each."""
    rows = []
    for points, colour in parts:
        packed = np.asarray(colour, np.uint32) @ np.array([1, 2**8, 2**16], np.uint32)
        rows.append(np.column_stack([points.astype("<f4").view("<u4"), np.broadcast_to(packed, len(points))]))
    data = np.concatenate(rows)
    cloud = PointCloud2(height=1, width=len(data), point_step=16, row_step=data.nbytes, is_dense=True)
    names = ("x", "y", "z", "rgb")
    cloud.fields = [
        PointField(name=name, offset=4 * k, datatype=PointField.FLOAT32, count=1) for k, name in enumerate(names)
    ]
    node.set_header(cloud.header, stamp, topic.frame)
    cloud.data.frombytes(data.tobytes())
    node.publish_message(topic, cloud)


def publish_path(node: CellNode, topic: Topic[None], stamp: float, poses: Iterable[Array]) -> None:
    path = Path()
    node.set_header(path.header, stamp, topic.frame)
    for pose in poses:
        path.poses.append(PoseStamped(header=path.header))
        fields.set_pose(path.poses[-1].pose, pose)
    node.publish_message(topic, path)


def publish_arrow(
    node: CellNode, topic: Topic[None], stamp: float, ends: tuple[Array, Array], diameter: float, colour: Colour
) -> None:
    """From the first end to the second. Ends that are not finite take the arrow away."""
    marker = Marker(ns=node.get_name(), type=Marker.ARROW, action=Marker.ADD)
    node.set_header(marker.header, stamp, topic.frame)
    if np.isfinite(ends).all():
        marker.points = [Point(), Point()]
        for point, end in zip(marker.points, ends, strict=True):
            fields.set_vector(point, end)
        fields.set_vector(marker.scale, np.full(3, diameter))
        marker.color.b, marker.color.g, marker.color.r, marker.color.a = (*(value / 255 for value in colour), 1.0)
    else:
        marker.action = Marker.DELETE
    node.publish_message(topic, marker)


def publish_sphere(node: CellNode, topic: Topic[None], centre: Array, radius: float) -> None:
    """Faint, so that what is inside it shows."""
    marker = Marker(ns=node.get_name(), type=Marker.SPHERE, action=Marker.ADD if radius else Marker.DELETE)
    node.set_header(marker.header, 0.0, topic.frame)
    fields.set_vector(marker.pose.position, centre)
    fields.set_vector(marker.scale, np.full(3, 2 * radius))
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = 1.0, 0.85, 0.8, 0.15
    node.publish_message(topic, marker)
