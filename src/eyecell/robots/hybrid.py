"""The hybrid parallel-serial robot of Zhou et al. 2020, section III-A.

Two parallel units each turn a pair of sliders into one slide and one rotation, (1) and (2). The serial chain is then:
lift along z, pitch about y, shift along y, yaw about z, and insertion along -x.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from pydantic import Field, PositiveFloat

from eyecell.core.kernels import compiled
from eyecell.files.settings_file import load_file
from eyecell.geometry import frames, spatial
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import in_frame, rotated_back
from eyecell.robots.catalogue import RobotSettings
from eyecell.robots.description import Link, Shape
from eyecell.robots.poses import placed
from eyecell.robots.robot import Robot
from eyecell.settings import Settings, Triple


class HybridDimensions(Settings):
    """config/robots/hybrid.yaml explains each key."""

    slider_spacing: float = Field(gt=0, lt=1)
    link_1: float
    link_2: float
    offset_1: float
    offset_2: float
    tool_length: float = Field(gt=0, lt=1)
    travel: float = Field(gt=0, lt=1)
    max_slider_speed: PositiveFloat
    mount_position: Triple
    mount_rpy: Triple


class Chain(NamedTuple):
    lift: float
    pitch: float
    shift: float
    yaw: float
    insertion: float


class HybridRobot(Robot):
    """Joints are slider displacements from home, m: 0 inserts, 1 and 2 shift and yaw, 3 and 4 lift and pitch."""

    joint_names: tuple[str, ...] = tuple(f"slider_{index}" for index in range(5))

    def __init__(self, dimensions: HybridDimensions) -> None:
        self.dimensions = dimensions
        self.upper = np.full(5, dimensions.travel)
        self.lower = -self.upper
        self.max_speed = np.full(5, dimensions.max_slider_speed)
        self.mount = spatial.from_rpy(dimensions.mount_position, dimensions.mount_rpy)
        self._height = dimensions.link_1 - dimensions.offset_2
        self._reach = dimensions.tool_length - dimensions.offset_1
        self._sizes = np.array(
            [dimensions.slider_spacing, self._height, self._reach, dimensions.link_2, dimensions.offset_1]
        )

    def chain(self, joints: Array) -> Chain:
        """Returns the serial chain's joints, by Zhou (1) and (2) for both units."""
        return Chain(*_chain(joints, self.dimensions.slider_spacing))

    def tool_pose(self, joints: Array) -> Array:
        return _tool_pose(self.mount, self._sizes, np.asarray(joints, float))

    def inverse(self, shaft: Line, joints: Array) -> Array:
        return _inverse(self.mount, self._sizes, *shaft)

    def jacobian(self, joints: Array) -> Array:
        chain = self.chain(joints)
        tool = _tool_pose(np.eye(4), self._sizes, np.asarray(joints, float))
        tip, axis, yaw_axis = tool[:3, 3], tool[:3, 2], tool[:3, 0]
        _, y, z = np.eye(3)
        # Each rotation's twist, times the derivative of its arctangent.
        from_pitch_axis = tip - chain.lift * z
        from_yaw_axis = (self._reach + chain.insertion) * axis + self.dimensions.link_2 * tool[:3, 1]
        pitch = np.concatenate([spatial.cross(y, from_pitch_axis), y]) * math.cos(chain.pitch) ** 2
        yaw = np.concatenate([spatial.cross(yaw_axis, from_yaw_axis), yaw_axis]) * math.cos(chain.yaw) ** 2
        columns = np.array([np.zeros(6), -yaw, yaw, pitch, -pitch]) / self.dimensions.slider_spacing
        columns[0, :3] = axis
        columns[2, :3] -= y
        columns[4, :3] -= z
        return (columns.reshape(10, 3) @ self.mount[:3, :3].T).reshape(5, 6).T

    def link_positions(self, joints: Array) -> dict[str, float]:
        chain = self.chain(joints)
        return {**dict(zip(self.joint_names, joints, strict=True)), "pitch": chain.pitch, "yaw": chain.yaw}

    def links(self) -> list[Link]:
        """Returns links with schematic shapes. URDF has no closed loops, so sliders 1 and 3 carry no other link."""
        size, spacing = self.dimensions, self.dimensions.slider_spacing
        carriage = Shape("box", (0.008, 0.008, 0.008), (0, 0, 0), "slider")
        rails = Shape("box", (spacing + 0.012, 0.006, 2 * size.travel + 0.01), (spacing / 2, -0.008, 0), "frame")
        plate = Shape("box", (spacing + 0.012, 2 * size.travel + 0.01, 0.004), (spacing / 2, 0.004, 0.004), "frame")
        arm = Shape("box", (0.008, size.link_2, 0.004), (0, size.link_2 / 2, 0), "frame")
        length = self._reach / 2 + size.travel
        holder = Shape("box", (length, 0.006, 0.006), (size.travel - length / 2, 0, 0), "slider")

        def slider(name: str, parent: str, axis: Triple, at: Triple, shape: Shape = carriage) -> Link:
            origin = spatial.transform(at)
            return Link(name, parent, "prismatic", axis, origin, size.travel, size.max_slider_speed, (shape,))

        def hinge(name: str, parent: str, axis: Triple, shape: Shape) -> Link:
            swing, speed = math.atan2(2 * size.travel, spacing), 2 * size.max_slider_speed / spacing
            return Link(name, parent, "revolute", axis, travel=swing, speed=speed, shapes=(shape,))

        return [
            Link(frames.ROBOT_BASE, frames.WORLD, "fixed", origin=self.mount, shapes=(rails,)),
            slider("slider_4", frames.ROBOT_BASE, (0, 0, -1), (0, 0, 0)),
            slider("slider_3", frames.ROBOT_BASE, (0, 0, -1), (spacing, 0, 0)),
            hinge("pitch", "slider_4", (0, 1, 0), plate),
            slider("slider_2", "pitch", (0, -1, 0), (-size.offset_1, 0, self._height)),
            slider("slider_1", "pitch", (0, -1, 0), (spacing - size.offset_1, 0, self._height)),
            hinge("yaw", "slider_2", (0, 0, 1), arm),
            slider("slider_0", "yaw", (-1, 0, 0), (0, size.link_2, 0), holder),
            Link(frames.TOOL, "slider_0", "fixed", origin=spatial.from_rpy((-self._reach, 0, 0), (0, -math.pi / 2, 0))),
        ]


@register_jitable
def _chain(joints: Array, spacing: float) -> tuple[float, float, float, float, float]:
    pitch, yaw = math.atan2(joints[3] - joints[4], spacing), math.atan2(joints[2] - joints[1], spacing)
    return -joints[4], pitch, -joints[2], yaw, joints[0]


@compiled("mvv")
def _tool_pose(mount: Array, sizes: Array, joints: Array) -> Array:
    spacing, height, reach, link, offset = sizes
    lift, pitch, shift, yaw, insertion = _chain(joints, spacing)
    cos_a, sin_a, cos_b, sin_b = math.cos(pitch), math.sin(pitch), math.cos(yaw), math.sin(yaw)
    along = reach + insertion
    out = along * cos_b + link * sin_b + offset
    tip = -out * cos_a + height * sin_a, shift + link * cos_b - along * sin_b, lift + out * sin_a + height * cos_a
    y, z = (-cos_a * sin_b, cos_b, sin_a * sin_b), (-cos_a * cos_b, -sin_b, sin_a * cos_b)
    return placed(mount, (sin_a, 0.0, cos_a), y, z, tip)


@compiled("mvvv")
def _inverse(mount: Array, sizes: Array, tip: Array, axis: Array) -> Array:
    spacing, height, reach, link, offset = sizes
    (x, y, z), (dx, dy, dz) = in_frame(mount, tip), rotated_back(mount, axis)
    pitch, yaw = math.atan2(dz, -dx), math.atan2(-dy, math.hypot(dx, dz))
    out = (height * math.sin(pitch) - x) / math.cos(pitch)
    along = (out - link * math.sin(yaw) - offset) / math.cos(yaw)
    shift = y - link * math.cos(yaw) + along * math.sin(yaw)
    lift = z - out * math.sin(pitch) - height * math.cos(pitch)
    return np.array((along - reach, -shift - spacing * math.tan(yaw), -shift, spacing * math.tan(pitch) - lift, -lift))


def load_hybrid(settings: RobotSettings) -> HybridRobot:
    return HybridRobot(load_file(HybridDimensions, settings.path))
