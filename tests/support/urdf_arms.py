"""The arms that the tests load from URDF files."""

from pathlib import Path

from eyecell.cell import load_settings
from eyecell.core.resources import share_dir
from eyecell.robots.catalogue import load_robot

ARMS = {
    "six_joint": {"robot": str(share_dir() / "config/robots/six_joint.urdf"), "robot.home": [0, 0.3, 1.5, 0.3, 0.6, 0]},
    "seven_joint": {
        "robot": str(share_dir() / "config/robots/seven_joint.urdf"),
        "robot.home": [0, 0.5, 0, 1.4, 0, 0.7, 0],
    },
    "parallelogram": {"robot": str(Path(__file__).parents[1] / "robots/parallelogram.urdf"), "robot.tool": "tip"},
}


def urdf_settings(name, **changes):
    return load_settings(None, (ARMS[name] | changes).items())


def urdf_arm(name, **changes):
    return load_robot(urdf_settings(name, **changes).robot)


def urdf_text(name):
    return Path(ARMS[name]["robot"]).read_text(encoding="utf-8")
