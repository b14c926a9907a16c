"""Dense SLAM on one endoscope. Any dotted setting is an argument too, as in `dense_slam.camera:=camera.yaml`."""

from eyecell.bringup.ros_launch import describe_launch
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe_launch(
        {
            "camera": "sim (the default), a device, a stream's URL, a video, a folder, or external",
            "discovery": "localhost (the default) or subnet",
            "config": "A cell file; see config/cell.yaml",
            "out": "A new folder for the bag, the trajectory and the surface; by default one under runs/",
        },
        scenario="dense_slam",
    )
