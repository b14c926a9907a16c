"""Chooses a robot by name."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, field_validator, model_validator

from eyecell.core.resources import share_dir
from eyecell.registry import ROBOTS
from eyecell.robots.robot import Robot
from eyecell.settings import Settings

URDF = "urdf"
URDF_SUFFIXES = (".urdf", ".xacro", ".xml")
Coordinate = Annotated[float, Field(ge=-1e3, le=1e3)]


class RobotSettings(Settings):
    name: Annotated[str, AfterValidator(ROBOTS.check)] = "hybrid"
    """Which robot holds the tool: `hybrid`, `sher`, `micron`, a URDF file's path, or an installed package's robot."""
    file: str = ""
    """Its dimensions and mount, or for the name `urdf` its URDF. Empty means the file of that name in config/robots."""
    tool: str = "tool"
    """The URDF's link at the needle's tip. Its +z points along the shaft, toward the tip."""
    home: tuple[Coordinate, ...] = ()
    """A pose in which the URDF arm can pivot: its driven joints from the base on, rad or m. Empty means all at 0."""
    mount: tuple[Coordinate, ...] = ()
    """The URDF's root link in `world`: x, y, z in m, then roll, pitch, yaw in rad. A real arm needs it."""
    simulated_mount: tuple[Coordinate, ...] = ()
    """Do not set it. Without `mount`, each run on the simulated arm writes here the mount that starts it at `home`."""
    max_turn_rate: float = Field(0.6, ge=0.01, le=10)
    """The greatest speed of a URDF arm's revolute joints, rad/s. A lower velocity limit in the URDF wins."""
    max_slide_speed: float = Field(0.1, ge=1e-4, le=1)
    """The greatest speed of its prismatic joints, m/s."""
    limit_avoidance: float = Field(20.0, ge=0, le=50)
    """How strongly a URDF arm of six or seven joints moves away from its joint limits. 0 turns that off."""

    @model_validator(mode="before")
    @classmethod
    def _take_path_as_urdf(cls, values: Any) -> Any:
        if isinstance(values, dict) and (name := str(values.get("name"))).lower().endswith(URDF_SUFFIXES):
            return values | {"name": URDF, "file": name}
        return values

    @field_validator("mount", "simulated_mount")
    @classmethod
    def _is_a_pose(cls, mount: tuple[float, ...]) -> tuple[float, ...]:
        if len(mount) not in (0, 6):
            raise ValueError("it should be [x, y, z, roll, pitch, yaw]")
        return mount

    @property
    def path(self) -> Path:
        return Path(self.file) if self.file else share_dir() / "config/robots" / f"{self.name}.yaml"


def load_robot(settings: RobotSettings) -> Robot:
    return ROBOTS.load(settings.name)(settings)
