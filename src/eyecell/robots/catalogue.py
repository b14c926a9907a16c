"""Chooses a robot by name."""

from pathlib import Path
from typing import Literal

from eyecell.core.resources import share_dir
from eyecell.files.settings_file import load_file
from eyecell.robots.robot import Robot
from eyecell.settings import Settings


class RobotSettings(Settings):
    name: Literal["hybrid", "sher", "micron"] = "hybrid"
    """Which robot holds the tool: `hybrid`, `sher` or `micron`."""
    file: str = ""
    """Its dimensions and mount. Empty means the file of that name in config/robots."""


def load_robot(settings: RobotSettings) -> Robot:
    """Only the chosen robot is imported, because its kinematics are compiled and most nodes need none."""
    path = Path(settings.file) if settings.file else share_dir() / "config/robots" / f"{settings.name}.yaml"
    if settings.name == "sher":
        from eyecell.robots.sher import Sher, SherDimensions

        return Sher(load_file(SherDimensions, path))
    if settings.name == "micron":
        from eyecell.robots.micron import Micron, MicronDimensions

        return Micron(load_file(MicronDimensions, path))
    from eyecell.robots.hybrid import HybridDimensions, HybridRobot

    return HybridRobot(load_file(HybridDimensions, path))
