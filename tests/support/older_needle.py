"""`/oct/needle` as the first release wrote it, without `rpe_sure`."""

from rosbags import rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from eyecell.core.resources import share_dir
from support.bags import START, view

KIND, CLEARANCE = "eyecell_ros/msg/NeedleState", 150e-6


def write_older_bag(path, count=6):
    """Writes camera frames and needle states, 0.1 s apart. There are no volumes, so a replay sends these states."""
    store = get_typestore(Stores.ROS2_JAZZY)
    definition = (share_dir() / "msg/NeedleState.msg").read_text(encoding="utf-8").partition("bool rpe_sure")[0]
    store.register(get_types_from_msg(definition, KIND))
    types, image = store.types, "sensor_msgs/msg/Image"
    point, axis = types["geometry_msgs/msg/Point"](0.0, 0.0, 0.0), types["geometry_msgs/msg/Vector3"](0.0, 0.0, -1.0)
    with rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer:
        frames = writer.add_connection("/scope/image", image, typestore=store)
        needles = writer.add_connection("/oct/needle", KIND, typestore=store)
        for index in range(count):
            time = START * 10**9 + index * 10**8
            header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](*divmod(time, 10**9)), "world")
            frame = types[image](header, 400, 500, "bgr8", 0, 1500, view(index).ravel())
            needle = types[KIND](header, True, True, False, point, axis, 1e-5, 1e-4, CLEARANCE, 0.4, point)
            writer.write(frames, time, store.serialize_cdr(frame, image))
            writer.write(needles, time, store.serialize_cdr(needle, KIND))
    return path
