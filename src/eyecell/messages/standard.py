"""Codecs of ROS's own message types."""

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.lens import Lens, checked_lens
from eyecell.geometry.spatial import Array
from eyecell.messages import fields
from eyecell.messages.fields import Codec, Message, stamp_of
from eyecell.signals import Camera, Click, Joints, Joystick, RetinaMap, Stamped, TipState

UNKNOWN_CELL = -1
TILT_VARIANCE = 1e-3
"""The variance of the tip's direction, rad². The pose has the unbent shaft's, which bending turns by a few degrees."""
_TILT = TILT_VARIANCE * np.eye(6)


def _decode_image(message: Message) -> Stamped[Array]:
    from eyecell.messages.images import pixels  # Nodes that handle no image do without OpenCV's 50 MB.

    return Stamped(stamp_of(message), pixels(message))


def _encode_image(frame: Stamped[Array], message: Message) -> None:
    message.height, message.width = frame.value.shape[:2]
    message.encoding = "mono8" if frame.value.ndim == 2 else "bgr8"
    message.step = frame.value[0].size
    fields.fill_bytes(message.data, frame.value)


def _decode_depth(message: Message) -> Stamped[Array]:
    from eyecell.messages.images import depths

    return Stamped(stamp_of(message), depths(message))


def _encode_depth(depth: Stamped[Array], message: Message) -> None:
    message.height, message.width = depth.value.shape
    message.encoding, message.step = "32FC1", 4 * message.width
    fields.fill_bytes(message.data, depth.value.astype("<f4").view(np.uint8))


def _decode_lens(message: Message) -> Lens:
    """Returns the lens in a camera_info. ROS 1 spells its fields in capitals."""
    k, d = (message.k, message.d) if hasattr(message, "k") else (message.K, message.D)
    return checked_lens((message.width, message.height), list(k), message.distortion_model, list(d))


def _decode_camera_info(message: Message) -> Camera:
    return Camera(stamp_of(message), (message.width, message.height), np.reshape(message.p, (3, 4)))


def _encode_camera_info(camera: Camera | Stamped[Array], message: Message) -> None:
    """Fills in a camera_info. A bare camera matrix has its principal point at the image's centre."""
    if isinstance(camera, Stamped):
        width, height = (round(2 * centre + 1) for centre in camera.value[:2, 2].tolist())
        camera = Camera(camera.stamp, (width, height), camera.value @ np.eye(3, 4))
    message.width, message.height = camera.size
    message.distortion_model, message.d = "plumb_bob", [0.0] * 5
    message.k, message.r, message.p = camera.projection[:, :3].ravel(), np.eye(3).ravel(), camera.projection.ravel()


def _encode_joints(joints: Joints, message: Message) -> None:
    message.name, message.position = list(joints.names), fields.doubles(joints.positions)


def _decode_twist(message: Message) -> Stamped[Array]:
    twist = message.twist
    return Stamped(stamp_of(message), np.concatenate([fields.vector(twist.linear), fields.vector(twist.angular)]))


def _decode_wrench(message: Message) -> Stamped[Array]:
    wrench = message.wrench
    return Stamped(stamp_of(message), np.concatenate([fields.vector(wrench.force), fields.vector(wrench.torque)]))


def _encode_twist(twist: Stamped[Array], message: Message) -> None:
    fields.set_vector(message.twist.linear, twist.value[:3])
    fields.set_vector(message.twist.angular, twist.value[3:])


def _encode_tip_pose(tip: TipState, message: Message) -> None:
    fields.set_vector(message.pose.pose.position, tip.position)
    fields.set_rotation(message.pose.pose.orientation, tip.unbent)
    covariance = _TILT.copy()
    covariance[:3, :3] = tip.covariance
    message.pose.covariance = covariance.ravel()


def _decode_map(message: Message) -> RetinaMap:
    info = message.info
    cells = fields.shaped(message.data, (info.height, info.width), "a map")
    probability = np.where(cells == UNKNOWN_CELL, np.nan, cells / 100)
    return RetinaMap(stamp_of(message), probability, info.resolution, fields.vector(info.origin.position)[:2])


def _encode_map(retina: RetinaMap, message: Message) -> None:
    info = message.info
    info.height, info.width = retina.probability.shape
    info.resolution = retina.resolution
    fields.set_pose(info.origin, spatial.transform([*retina.corner, 0]))
    fields.fill_bytes(message.data, np.nan_to_num(np.rint(100 * retina.probability), nan=UNKNOWN_CELL).astype(np.int8))


IMAGE = Codec("sensor_msgs/msg/Image", _decode_image, _encode_image)
CAMERA_INFO = Codec("sensor_msgs/msg/CameraInfo", _decode_camera_info, _encode_camera_info)
DEPTH = Codec(IMAGE.type, _decode_depth, _encode_depth)
LENS = Codec(CAMERA_INFO.type, _decode_lens)
JOINTS = Codec(
    "sensor_msgs/msg/JointState",
    lambda message: Joints(stamp_of(message), tuple(message.name), np.array(message.position)),
    _encode_joints,
)
JOYSTICK = Codec(
    "sensor_msgs/msg/Joy", lambda message: Joystick(stamp_of(message), np.array(message.axes), tuple(message.buttons))
)
POSE: Codec[Stamped[Array]] = Codec(
    "geometry_msgs/msg/PoseStamped",
    lambda message: Stamped(stamp_of(message), fields.pose(message.pose)),
    lambda pose, message: fields.set_pose(message.pose, pose.value),
)
POINT: Codec[Stamped[Array]] = Codec(
    "geometry_msgs/msg/PointStamped",
    lambda message: Stamped(stamp_of(message), fields.vector(message.point)),
    lambda point, message: fields.set_vector(message.point, point.value),
)
CLICK = Codec(
    POINT.type, lambda message: Click(stamp_of(message), message.header.frame_id, fields.vector(message.point))
)
TWIST = Codec("geometry_msgs/msg/TwistStamped", _decode_twist, _encode_twist)
FORCE: Codec[Stamped[Array]] = Codec(
    "geometry_msgs/msg/WrenchStamped",
    encode=lambda force, message: fields.set_vector(message.wrench.force, force.value),
)
WRENCH = Codec(FORCE.type, _decode_wrench)
EVENT: Codec[Stamped[None]] = Codec(
    "sensor_msgs/msg/TimeReference", lambda message: Stamped(stamp_of(message), None), lambda event, message: None
)
TIP_POSE = Codec("geometry_msgs/msg/PoseWithCovarianceStamped", encode=_encode_tip_pose)
MAP = Codec("nav_msgs/msg/OccupancyGrid", _decode_map, _encode_map)
