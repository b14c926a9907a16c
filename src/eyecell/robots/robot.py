"""What the rest of the cell may assume about a robot."""

from typing import Protocol

import numpy as np

from eyecell.errors import InputError
from eyecell.geometry.spatial import Array
from eyecell.robots.description import Link
from eyecell.signals import Joints


class Robot(Protocol):
    joint_names: tuple[str, ...]
    lower: Array
    upper: Array
    max_speed: Array
    mount: Array
    """world_from_robot_base."""

    def tool_pose(self, joints: Array) -> Array:
        """world_from_tool: at the unbent tip, +z along the shaft toward it."""

    def jacobian(self, joints: Array) -> Array:
        """(6, joints): the tip's linear velocity, then the tool's angular velocity, in `world`."""

    def links(self) -> list[Link]:
        """The tree from `robot_base` to `tool`, parents first."""

    def link_positions(self, joints: Array) -> dict[str, float]:
        """The position of each moving link's joint, by the link's name."""


def ordered_positions(robot: Robot, sample: Joints) -> Array:
    """The sample's positions in the robot's own joint order. Other joints in it are ignored."""
    if len(sample.names) != len(sample.positions):
        raise InputError(f"a joint state has {len(sample.names)} names but {len(sample.positions)} positions")
    missing = [name for name in robot.joint_names if name not in sample.names]
    if missing:
        raise InputError(f"a joint state lacks {', '.join(missing)}")
    positions = np.array([sample.positions[sample.names.index(name)] for name in robot.joint_names])
    if not np.isfinite(positions).all():
        raise InputError("a joint position is not finite")
    return positions
