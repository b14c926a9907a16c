"""Chooses a robot by name."""

from pathlib import Path
from typing import Literal

from eyecell.resources import share_dir
from eyecell.robots.hybrid import HybridDimensions, HybridRobot
from eyecell.robots.robot import Robot
from eyecell.settings import Settings, load_file


class RobotSettings(Settings):
    name: Literal["hybrid"] = "hybrid"
    """Which robot holds the tool."""
    file: str = ""
    """Its dimensions and mount. Empty means the file of that name in config/robots."""


def load_robot(settings: RobotSettings) -> Robot:
    path = Path(settings.file) if settings.file else share_dir() / "config/robots" / f"{settings.name}.yaml"
    return HybridRobot(load_file(HybridDimensions, path))
