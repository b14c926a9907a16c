"""Finds the joints of a URDF that move the tool, with their limits."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from eyecell.errors import InputError, SettingsError
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.robots.catalogue import RobotSettings
from eyecell.robots.description import Link, Mimic
from eyecell.robots.urdf_file import Joint, read_urdf
from eyecell.settings import short_repr

MIN_JOINTS, MAX_JOINTS = 5, 7
MAX_POSITION = 4 * math.pi
"""The limit of a joint whose own range is wider or endless, rad or m. The cell rejects very large joint states."""
MAX_OFFSET = 10.0
"""The largest distance from one joint to the next, m."""
MOVING = ("revolute", "continuous", "prismatic")


class Chain:
    """The joints from the URDF's root link to the tool. Raises an EyecellError if the cell cannot drive them.

    The driven joints are those that mimic no other. One may lie on a side branch, as a parallelogram's motor does.
    """

    def __init__(self, settings: RobotSettings) -> None:
        if not settings.file:
            raise SettingsError("the robot urdf needs a file: give its path, as in --robot arm.urdf")
        self.urdf, self.tool = read_urdf(settings.path), settings.tool
        self.joints = self._find_path_to_tool()
        self.sources = {name: self._resolve(joint) for name, joint in self.urdf.joints.items() if joint.kind in MOVING}
        """For each moving joint in the file: the driven joint that sets it. A driven joint is its own source."""
        sources = [self.sources[joint.name] for joint in self.joints if joint.kind in MOVING]
        self.names = tuple(dict.fromkeys(source.joint for source in sources))
        if not MIN_JOINTS <= len(self.names) <= MAX_JOINTS:
            need = f"to pivot it needs {MIN_JOINTS}" if len(self.names) < MIN_JOINTS else f"the limit is {MAX_JOINTS}"
            raise self.error(f"{len(self.names)} independent joints move the link {self.tool}, and {need}")
        self.prismatic = np.array([self.urdf.joints[name].kind == "prismatic" for name in self.names])
        self.lower, self.upper, speeds = np.array([self._limits(name) for name in self.names]).T.copy()
        self.max_speed = np.minimum(speeds, np.where(self.prismatic, settings.max_slide_speed, settings.max_turn_rate))
        self.home = np.array(settings.home or [0.0] * len(self.names))
        if len(self.home) != len(self.names):
            raise SettingsError(f"robot.home has {len(self.home)} values, and needs one for each of {self.listing}")

    @property
    def listing(self) -> str:
        return ", ".join(self.names)

    def error(self, reason: str) -> InputError:
        return InputError(f"{self.urdf.path}: {reason}")

    def link(self, joint: Joint) -> Link:
        """Returns the joint's child. A joint that the cell does not drive, such as a gripper's, is fixed near zero."""
        source = self.sources.get(joint.name)
        if source is None:
            return Link(joint.child, joint.parent, "fixed", origin=joint.origin, joint_name=joint.name)
        kind: Literal["prismatic", "revolute"] = "prismatic" if joint.kind == "prismatic" else "revolute"
        link = Link(joint.child, joint.parent, kind, joint.axis, joint.origin, joint_name=joint.name)
        if source.joint not in self.names:
            driver = self.urdf.joints[source.joint]
            rest = np.clip(np.clip(0.0, driver.lower, driver.upper), -MAX_POSITION, MAX_POSITION)
            return replace(link, joint="fixed", origin=link.pose(source.position(rest)))
        index, factor = self.names.index(source.joint), abs(source.multiplier)
        lower, upper = self.lower[index], self.upper[index]
        return replace(
            link,
            travel=factor * (upper - lower) / 2,
            speed=factor * self.max_speed[index],
            centre=source.position((lower + upper) / 2),
            mimic=source if joint.mimic else None,
        )

    def tool_at_home(self) -> Array:
        """Returns robot_base_from_tool with the joints at `robot.home`."""
        pose, home = spatial.transform(), dict(zip(self.names, self.home, strict=True))
        for joint in self.joints:
            source = self.sources.get(joint.name)
            pose = pose @ self.link(joint).pose(source.position(home[source.joint]) if source else 0.0)
        return pose

    def _find_path_to_tool(self) -> list[Joint]:
        urdf = self.urdf
        if self.tool not in urdf.links:
            parents = {joint.parent for joint in urdf.joints.values()}
            ends = [name for name in urdf.links if name not in parents]
            raise self.error(
                f"no link is named {short_repr(self.tool)}; add one at the needle's tip, or set robot.tool."
                f" The end links are {', '.join(ends[:12])}{', ...' if ends[12:] else ''}"
            )
        by_child, link = {joint.child: joint for joint in urdf.joints.values()}, self.tool
        path: list[Joint] = []
        while joint := by_child.get(link):
            if joint.kind not in (*MOVING, "fixed"):
                raise self.error(f"joint {joint.name} is {joint.kind}; only revolute and prismatic joints are driven")
            if (offset := spatial.length(joint.origin[:3, 3])) > MAX_OFFSET:
                raise self.error(f"joint {joint.name} is {offset:.0f} m from its parent; lengths must be in metres")
            path, link = [joint, *path], joint.parent
        return path

    def _resolve(self, joint: Joint) -> Mimic:
        """Follows `<mimic>` from joint to joint, to the one that is driven."""
        multiplier, offset, seen = 1.0, 0.0, {joint.name}
        while mimic := joint.mimic:
            leader = self.urdf.joints.get(mimic.joint)
            if leader is None or leader.kind not in MOVING:
                raise self.error(f"joint {joint.name} mimics {short_repr(mimic.joint)}, which is not a moving joint")
            if leader.name in seen:
                raise self.error(f"joint {leader.name} mimics itself, directly or through other joints")
            seen.add(leader.name)
            multiplier, offset, joint = multiplier * mimic.multiplier, offset + multiplier * mimic.offset, leader
        return Mimic(joint.name, multiplier, offset)

    def _limits(self, name: str) -> tuple[float, float, float]:
        """Returns a driven joint's range and speed, narrowed so that the joints that mimic it keep their own limits."""
        lower, upper, speed = -MAX_POSITION, MAX_POSITION, math.inf
        if not self.urdf.joints[name].lower < self.urdf.joints[name].upper:
            raise self.error(f'joint {name} has no range; give <limit> a lower and an upper, or use type="continuous"')
        for follower, source in self.sources.items():
            if source.joint != name or not source.multiplier:
                continue
            joint = self.urdf.joints[follower]
            speed = min(speed, joint.speed / abs(source.multiplier))
            if joint.lower < joint.upper:  # Many files leave a mimic joint's range at zero.
                low, high = sorted((end - source.offset) / source.multiplier for end in (joint.lower, joint.upper))
                lower, upper = max(lower, low), min(upper, high)
            if not lower < upper:
                raise self.error(f"the limits of joint {follower} leave joint {name} no range")
        return lower, upper, speed
