"""A live mosaic of one camera. Any dotted setting is an argument too, as in `mosaic.detector:=network`."""

from eyecell.bringup.ros_launch import describe_launch
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe_launch(
        {
            "camera": "A device, a stream's URL, a video, a folder, or external (the default)",
            "discovery": "localhost (the default) or subnet",
            "config": "A cell file; see config/cell.yaml",
            "out": "A new folder for the bag, the mosaic and its graph; by default one under runs/",
        },
        scenario="mosaic",
    )
