"""Chooses a robot by name."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from eyecell.core.resources import share_dir
from eyecell.registry import ROBOTS
from eyecell.robots.robot import Robot
from eyecell.settings import Settings


class RobotSettings(Settings):
    name: Annotated[str, AfterValidator(ROBOTS.check)] = "hybrid"
    """Which robot holds the tool: `hybrid`, `sher`, `micron`, or one from an installed package."""
    file: str = ""
    """Its dimensions and mount. Empty means the file of that name in config/robots."""

    @property
    def path(self) -> Path:
        return Path(self.file) if self.file else share_dir() / "config/robots" / f"{self.name}.yaml"


def load_robot(settings: RobotSettings) -> Robot:
    return ROBOTS.load(settings.name)(settings)
