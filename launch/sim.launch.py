"""The simulated cell. Any dotted setting is an argument too, as in `procedure.relative_depth:=0.4`."""

from eyecell.bringup.ros_launch import describe_launch
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe_launch(
        {
            "scenario": "injection (the default), tracing, photocoagulation, pivot, steady, sclera or teleop",
            "robot": "hybrid (the default), sher, micron or a URDF file",
            "camera": "sim (the default), external, a device, a stream's URL, a video or a folder",
            "oct": "sim (the default), external, igtl://HOST:PORT, a file or a folder",
            "fbg": "sim (the default), emulator, external, sm130://HOST:PORT, hyperion://HOST or a log",
            "stereo": "off (the default), detector or sim",
            "wide_camera": "auto (the default), sim, external or off",
            "arm": "sim (the default) or ros2_control",
            "tool": "The tool's calibration file",
            "view": "true serves a live page on loopback",
            "host": "all (the default), or imaging or control where the cell is split over two computers",
            "discovery": "localhost (the default) or subnet",
            "seed": "Of the simulator's noise",
            "duration": "Simulated seconds after which the run ends",
            "config": "A cell file; see config/cell.yaml",
            "out": "A new folder for the bag and the settings; by default one under runs/",
        }
    )
