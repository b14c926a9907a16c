"""Small bags as other people's tools write them: a camera over a retina, under foreign names."""

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from support.clips import photograph

STEP = 3
"""Pixels that the view moves to the right in each frame."""
START = 1_700_000_000


def view(index):
    return np.ascontiguousarray(photograph()[450:850, 300 + STEP * index : 800 + STEP * index])


def write_bag(path, frames=range(12), topic="/scope/image", jpeg=False, packing=None):
    """By its suffix: a ROS 1 file, or a folder of MCAP or sqlite3. Frames are 0.1 s apart."""
    ros1 = path.suffix == ".bag"
    store, kind = (
        get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY),
        "CompressedImage" if jpeg else "Image",
    )
    kind, types = f"sensor_msgs/msg/{kind}", store.types
    if ros1:
        writer = rosbag1.Writer(path)
        if packing:
            writer.set_compression(rosbag1.Writer.CompressionFormat[packing])
    else:
        plugin = rosbag2.StoragePlugin.MCAP if path.suffix == ".mcaps" else rosbag2.StoragePlugin.SQLITE3
        writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
        if packing:
            writer.set_compression(rosbag2.CompressionMode[packing], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection(topic, kind, typestore=store)
        for index in frames:
            time = START * 10**9 + index * 10**8
            header = types["std_msgs/msg/Header"](
                *[0] * ros1, types["builtin_interfaces/msg/Time"](*divmod(time, 10**9)), "scope"
            )
            image = view(index)
            fields = (
                ("jpeg", cv2.imencode(".jpg", image)[1].ravel()) if jpeg else (400, 500, "bgr8", 0, 1500, image.ravel())
            )
            serialise = store.serialize_ros1 if ros1 else store.serialize_cdr
            writer.write(connection, time, serialise(types[kind](header, *fields), kind))
    return path
