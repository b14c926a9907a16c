"""The cell on real devices. Copy config/hardware.yaml, edit it, and give it as `config:=`."""

from eyecell.bringup.ros_launch import describe_launch
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe_launch(
        {
            "config": "Your copy of config/hardware.yaml",
            "scenario": "teleop, injection, tracing, photocoagulation or pivot; by default the file's",
            "view": "true serves a live page on loopback",
            "host": "all (the default), or imaging or control where the cell is split over two computers",
            "discovery": "localhost (the default) or subnet",
            "out": "A new folder for the bag; by default one under runs/",
        },
        required=["config"],
        arm="ros2_control",
    )
