"""Builds the ROS messages for the values in messages/drawings.py."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, PoseStamped, TransformStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import ColorRGBA, Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker

from eyecell.messages import fields
from eyecell.messages.drawings import Arrow, Cloud, Lines, Poses, Sphere, Transforms
from eyecell.messages.fields import Message

CLOUD_FIELDS = [
    PointField(name=name, offset=4 * k, datatype=PointField.FLOAT32, count=1)
    for k, name in enumerate(("x", "y", "z", "rgb"))
]


def _transforms(value: Transforms, header: Header, _: str) -> Message:
    """Returns a message for /tf, which is published directly because the ROS wheels have no tf2_ros."""
    edges = []
    for parent, child, matrix in value.edges:
        edges.append(edge := _edge(parent, child))
        edge.header.stamp = header.stamp
        fields.set_vector(edge.transform.translation, matrix[:3, 3])
        fields.set_rotation(edge.transform.rotation, matrix)
    return TFMessage(transforms=edges)


@cache
def _edge(parent: str, child: str) -> Message:
    """Returns the same message for an edge each time, because making one costs more than filling it in."""
    return TransformStamped(header=Header(frame_id=parent), child_frame_id=child)


def _cloud(value: Cloud, header: Header, _: str) -> Message:
    rows = []
    for points, colour in value.groups:
        packed = np.asarray(colour, np.uint32) @ np.array([1, 2**8, 2**16], np.uint32)
        rows.append(np.column_stack([points.astype("<f4").view("<u4"), np.broadcast_to(packed, len(points))]))
    data = np.concatenate(rows)
    cloud = PointCloud2(header=header, height=1, width=len(data), fields=CLOUD_FIELDS, is_dense=True)
    cloud.point_step, cloud.row_step = 16, data.nbytes
    cloud.data.frombytes(data.tobytes())
    return cloud


def _path(value: Poses, header: Header, _: str) -> Message:
    path = Path(header=header)
    for pose in value.poses:
        path.poses.append(PoseStamped(header=header))
        fields.set_pose(path.poses[-1].pose, pose)
    return path


def _arrow(value: Arrow, header: Header, node: str) -> Message:
    if not np.isfinite(value.ends).all():
        return Marker(header=header, ns=node, type=Marker.ARROW, action=Marker.DELETE)
    marker = Marker(header=header, ns=node, type=Marker.ARROW, action=Marker.ADD, points=[Point(), Point()])
    for point, end in zip(marker.points, value.ends, strict=True):
        fields.set_vector(point, end)
    fields.set_vector(marker.scale, np.full(3, value.diameter))
    marker.color.b, marker.color.g, marker.color.r, marker.color.a = (*(level / 255 for level in value.colour), 1.0)
    return marker


def _lines(value: Lines, header: Header, node: str) -> Message:
    marker = Marker(header=header, ns=node, type=Marker.LINE_LIST, action=Marker.ADD if value.groups else Marker.DELETE)
    marker.scale.x, marker.color.a = value.width, 1.0
    for segments, (blue, green, red) in value.groups:
        marker.points.extend(Point(x=x, y=y, z=z) for x, y, z in segments.reshape(-1, 3).tolist())
        marker.colors.extend([ColorRGBA(r=red / 255, g=green / 255, b=blue / 255, a=1.0)] * (2 * len(segments)))
    return marker


def _sphere(value: Sphere, header: Header, node: str) -> Message:
    """Returns a marker that is faint, so that what is inside it shows."""
    marker = Marker(header=header, ns=node, type=Marker.SPHERE, action=Marker.ADD if value.radius else Marker.DELETE)
    fields.set_vector(marker.pose.position, value.centre)
    fields.set_vector(marker.scale, np.full(3, 2 * value.radius))
    marker.color.r, marker.color.g, marker.color.b, marker.color.a = 1.0, 0.85, 0.8, 0.15
    return marker


BUILDERS: dict[type, Callable[[Any, Header, str], Message]] = {
    Transforms: _transforms,
    Cloud: _cloud,
    Poses: _path,
    Arrow: _arrow,
    Lines: _lines,
    Sphere: _sphere,
}
"""Each takes the value, its header, and the node's name."""
