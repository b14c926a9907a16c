"""The Steady-Hand Eye Robot: x, y and z stages, a roll about x, and a tilt about the rolled y."""

import numpy as np
from pydantic import Field, PositiveFloat

from eyecell.core.kernels import compiled
from eyecell.files.settings_file import load_file
from eyecell.geometry import frames, spatial
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import in_frame, plus, rotated_back, triple
from eyecell.robots.catalogue import RobotSettings
from eyecell.robots.description import Link, Shape
from eyecell.robots.poses import angles_to, posed
from eyecell.robots.robot import Robot
from eyecell.settings import Settings, Triple

X, Y, Z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class SherDimensions(Settings):
    """config/robots/sher.yaml explains each key."""

    tool_offset: float = Field(gt=-1, lt=1)
    handle_distance: float = Field(gt=0, lt=1)
    stage_travel: float = Field(gt=0, lt=1)
    roll_travel: float = Field(gt=0, lt=1.5)
    tilt_centre: float = Field(gt=-0.7, lt=0.7)
    tilt_travel: float = Field(gt=0, lt=0.85)
    max_stage_speed: PositiveFloat
    max_turn_rate: PositiveFloat
    mount_position: Triple
    mount_rpy: Triple


class Sher(Robot):
    """The Steady-Hand Eye Robot. With all joints at zero, the tool points along the base's z."""

    joint_names = ("stage_x", "stage_y", "stage_z", "roll", "tilt")

    def __init__(self, dimensions: SherDimensions) -> None:
        self.dimensions = dimensions
        travel = np.array([*[dimensions.stage_travel] * 3, dimensions.roll_travel, dimensions.tilt_travel])
        self._centres = np.array([0, 0, 0, 0, dimensions.tilt_centre])
        self.lower, self.upper = self._centres - travel, self._centres + travel
        self.max_speed = np.repeat([dimensions.max_stage_speed, dimensions.max_turn_rate], [3, 2])
        self.mount = spatial.from_rpy(dimensions.mount_position, dimensions.mount_rpy)
        self.handle_distance = dimensions.handle_distance

    def tool_pose(self, joints: Array) -> Array:
        return _tool_pose(self.mount, self.dimensions.tool_offset, np.asarray(joints, float))

    def inverse(self, shaft: Line, joints: Array) -> Array:
        return _inverse(self.mount, self.dimensions.tool_offset, *shaft)

    def jacobian(self, joints: Array) -> Array:
        pose, base = self.tool_pose(joints), self.mount[:3, :3]
        turns = np.column_stack([base[:, 0], pose[:3, 1]])
        lever = self.dimensions.tool_offset * pose[:3, 2]
        return np.block([[base, np.cross(turns.T, lever).T], [np.zeros((3, 3)), turns]])

    def link_positions(self, joints: Array) -> dict[str, float]:
        return dict(zip(self.joint_names, joints.tolist(), strict=True))

    def links(self) -> list[Link]:
        """Returns links with schematic shapes. The tilt's six-bar linkage is one hinge at its remote centre."""
        size = self.dimensions
        handle = size.tool_offset - size.handle_distance
        shapes = [
            Shape("box", (0.12, 0.12, 0.01), (-0.2, 0, 0.06), "frame"),
            Shape("box", (0.04, 0.04, 0.11), (-0.2, 0, 0), "frame"),
            Shape("box", (0.05, 0.05, 0.05), (-0.2, 0, 0), "slider"),
            Shape("box", (0.2, 0.01, 0.01), (-0.1, 0, handle), "frame"),
            Shape("cylinder", (0.005, size.handle_distance), (0, 0, handle), "slider"),
        ]
        chain, parent = [Link(frames.ROBOT_BASE, frames.WORLD, "fixed", origin=self.mount)], frames.ROBOT_BASE
        for index, (name, axis) in enumerate(zip(self.joint_names, (X, Y, Z, X, Y), strict=True)):
            centre = self._centres[index]
            limits = {"travel": self.upper[index] - centre, "speed": self.max_speed[index], "centre": centre}
            chain.append(
                Link(name, parent, "prismatic" if index < 3 else "revolute", axis, shapes=(shapes[index],), **limits)
            )
            parent = name
        return [
            *chain,
            Link(frames.HANDLE, parent, "fixed", origin=spatial.transform((0, 0, handle))),
            Link(frames.TOOL, parent, "fixed", origin=spatial.transform((0, 0, size.tool_offset))),
        ]


@compiled("mfv")
def _tool_pose(mount: Array, offset: float, joints: Array) -> Array:
    pose = posed(mount, triple(joints), (joints[3], joints[4], 0.0))
    pose[0, 3], pose[1, 3], pose[2, 3] = plus(pose[:, 3], pose[:, 2], offset)
    return pose


@compiled("mfvv")
def _inverse(mount: Array, offset: float, tip: Array, axis: Array) -> Array:
    direction = rotated_back(mount, axis)
    return np.array(plus(in_frame(mount, tip), direction, -offset) + angles_to(direction)[:2])


def load_sher(settings: RobotSettings) -> Sher:
    return Sher(load_file(SherDimensions, settings.path))
