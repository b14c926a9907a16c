"""Defines the interface that every robot offers to the rest of the cell."""

import math
from typing import Protocol

import numpy as np

from eyecell.errors import InputError
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.robots.description import Link
from eyecell.signals import Joints

MAX_POSITION = 100.0


class Robot(Protocol):
    joint_names: tuple[str, ...]
    lower: Array
    upper: Array
    max_speed: Array
    mount: Array
    """world_from_robot_base."""
    passive: int = 0
    """How many of the last joints a hand moves. A robot that has any is handheld."""
    handle_distance: float = 0.0
    """The distance from the tip back to a force-sensing handle, m. 0 means that it has none."""
    slows_smoothly: bool = False
    """Whether a step that is too long is scaled down to fit. Otherwise it is halved, as in Zhou's Algorithm 1."""

    def tool_pose(self, joints: Array) -> Array:
        """Returns world_from_tool. Its origin is the unbent tip, and +z points along the shaft toward the tip."""

    def inverse(self, shaft: Line, joints: Array) -> Array:
        """Returns joints that put the shaft there, even past their limits, or NaN. Passive ones stay as given."""

    def jacobian(self, joints: Array) -> Array:
        """Returns a (6, joints) matrix: the tip's linear velocity, then the tool's angular velocity, in `world`."""

    def links(self) -> list[Link]:
        """Returns the tree of links from `robot_base` to `tool`, parents first."""

    def link_positions(self, joints: Array) -> dict[str, float]:
        """Returns the position of each moving link's joint, by the link's name."""


def is_handheld(robot: Robot) -> bool:
    return driven_count(robot) < len(robot.joint_names)


def driven_count(robot: Robot) -> int:
    return len(robot.joint_names) - getattr(robot, "passive", 0)


def ordered_positions(robot: Robot, sample: Joints) -> Array:
    """Returns the sample's positions in the robot's own joint order. Other joints in it are ignored."""
    return named_positions(robot.joint_names, sample)


def named_positions(names: tuple[str, ...], sample: Joints) -> Array:
    if len(sample.names) != len(sample.positions):
        raise InputError(f"a joint state has {len(sample.names)} names but {len(sample.positions)} positions")
    positions = np.array(sample.positions, float)
    if sample.names != names:
        if missing := [name for name in names if name not in sample.names]:
            raise InputError(f"a joint state lacks {', '.join(missing)}")
        positions = positions[[sample.names.index(name) for name in names]]
    if not math.hypot(*positions.tolist()) < MAX_POSITION:
        raise InputError("a joint position is not finite or is absurdly large")
    return positions
