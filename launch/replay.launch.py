"""The estimators on a bag. Any dotted setting is an argument too, as in `replay.loop:=true` or `replay.start:=5`."""

from eyecell.bringup.ros_launch import describe_launch
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe_launch(
        {
            "bag": "A bag, or the folder of a run",
            "view": "true serves a live page on loopback",
            "discovery": "localhost (the default) or subnet",
            "config": "A cell file, which overrides the bag's own settings",
            "out": "A new folder for the settings; by default one under runs/",
        },
        required=["bag"],
    )
