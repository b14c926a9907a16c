"""Micron (Yang et al. 2015): a six-link Gough-Stewart platform on a tracked handle."""

import math

import numpy as np
from numba.extending import register_jitable
from pydantic import Field, PositiveFloat, model_validator

from eyecell.core.kernels import compiled
from eyecell.errors import InputError
from eyecell.files.settings_file import load_file
from eyecell.geometry import frames, spatial
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import cross, in_frame, minus, norm, plus, rotated, rotated_back, scaled, triple
from eyecell.robots.catalogue import RobotSettings
from eyecell.robots.description import Link, Shape
from eyecell.robots.poses import angles_to, posed
from eyecell.robots.robot import Robot
from eyecell.settings import Settings, Triple

Six = tuple[Triple, Triple, Triple, Triple, Triple, Triple]
FREEDOMS = ("x", "y", "z", "roll", "pitch", "yaw")
HANDLE_RANGE = np.repeat([1.0, math.pi], 3)


class MicronDimensions(Settings):
    """config/robots/micron.yaml explains each key."""

    base_pivots: Six
    top_pivots: Six
    tool_length: float = Field(gt=0, lt=1)
    travel: float = Field(gt=0, lt=0.1)
    reserve: float = Field(ge=0)
    max_link_speed: PositiveFloat
    link_lag: float = Field(ge=0, le=0.02)
    mount_position: Triple
    mount_rpy: Triple

    @model_validator(mode="after")
    def _check_rigidity(self) -> "MicronDimensions":
        legs = np.subtract(self.top_pivots, self.base_pivots)
        if np.linalg.matrix_rank(np.hstack([legs, np.cross(self.top_pivots, legs)]), 1e-9) < 6:
            raise ValueError("six links between these pivots do not hold the platform")
        if self.reserve >= self.travel:
            raise ValueError("reserve must be less than travel")
        return self


class Micron(Robot):
    """Joints are the links' lengths from their centres, then the handle's pose in `robot_base`, which a hand sets.

    The handle turns about x, then about the new y, then about the new z. The tool points along the platform's z.
    """

    joint_names = (*(f"link_{index}" for index in range(6)), *(f"handle_{name}" for name in FREEDOMS))
    passive = 6

    def __init__(self, dimensions: MicronDimensions) -> None:
        self.dimensions = dimensions
        self.upper = np.append(np.full(6, dimensions.travel), np.full(6, np.inf))
        self.lower = -self.upper
        self.max_speed = np.append(np.full(6, dimensions.max_link_speed), np.full(6, np.inf))
        self.mount = spatial.from_rpy(dimensions.mount_position, dimensions.mount_rpy)
        self.reserve, self.lag = dimensions.reserve, dimensions.link_lag
        base, top = np.array(dimensions.base_pivots), np.array(dimensions.top_pivots)
        self._legs = np.column_stack([base, top, np.linalg.norm(top - base, axis=1)])

    def tool_pose(self, joints: Array) -> Array:
        pose = _tool_pose(self.mount, self._legs, self.dimensions.tool_length, np.asarray(joints, float))
        if math.isnan(pose[0, 3]):
            raise InputError("no pose of the platform has these link lengths")
        return pose

    def inverse(self, shaft: Line, joints: Array) -> Array:
        return _inverse(self.mount, self._legs, self.dimensions.tool_length, *shaft, joints)

    def jacobian(self, joints: Array) -> Array:
        tool, handle = self.tool_pose(joints), self._handle(joints)
        tops = spatial.apply(tool, self._legs[:, 3:6] - [0, 0, self.dimensions.tool_length])
        along = tops - spatial.apply(handle, self._legs[:, :3])
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        links = np.linalg.inv(np.hstack([along, np.cross(tops - tool[:3, 3], along)]))
        base = self.mount[:3, :3]
        turns = np.column_stack([base[:, 0], base @ [0, math.cos(joints[9]), math.sin(joints[9])], handle[:3, 2]])
        swings = np.cross(turns.T, tool[:3, 3] - handle[:3, 3]).T
        return np.hstack([links, np.block([[base, swings], [np.zeros((3, 3)), turns]])])

    def link_positions(self, joints: Array) -> dict[str, float]:
        platform = np.linalg.solve(self._handle(joints), self.tool_pose(joints))
        platform[:3, 3] -= self.dimensions.tool_length * platform[:3, 2]
        angles = *angles_to(platform[:3, 2])[:2], math.atan2(-platform[0, 1], platform[0, 0])
        positions = dict(zip(self.joint_names, joints.tolist(), strict=True))
        positions.update(zip((f"platform_{name}" for name in FREEDOMS), (*platform[:3, 3], *angles), strict=True))
        for index, leg in enumerate(spatial.apply(platform, self._legs[:, 3:6]) - self._legs[:, :3]):
            positions[f"leg_{index}_roll"], positions[f"leg_{index}_pitch"], _ = angles_to(spatial.unit(leg))
        return positions

    def links(self) -> list[Link]:
        """Returns the links. URDF has no closed loops, so six virtual joints carry the platform, not the legs."""
        size = self.dimensions
        grip = Shape("cylinder", (0.014, 0.09), (0, 0, self._legs[0, 2] - 0.045), "frame")
        plate = Shape("cylinder", (0.008, 0.002), (0, 0, self._legs[0, 5]), "slider")
        hub = Shape("cylinder", (0.001, 0.016), (0, 0, self._legs[0, 5] + 0.008), "slider")
        links = [
            Link(frames.ROBOT_BASE, frames.WORLD, "fixed", origin=self.mount),
            *_floating_joint("handle", frames.ROBOT_BASE, (grip,)),
            Link(frames.HANDLE, "handle_yaw", "fixed"),
            *_floating_joint("platform", frames.HANDLE, (plate, hub)),
        ]
        for index, (*base, _, _, _, length) in enumerate(self._legs.tolist()):
            roll, pitch = f"leg_{index}_roll", f"leg_{index}_pitch"
            rod = Shape("cylinder", (0.0005, length), (0, 0, -length / 2), "steel")
            end = spatial.transform((0, 0, length))
            links += [
                Link(roll, frames.HANDLE, "revolute", (1, 0, 0), spatial.transform(base), 1.5, 10.0),
                Link(pitch, roll, "revolute", (0, 1, 0), travel=1.5, speed=10.0),
                Link(f"link_{index}", pitch, "prismatic", (0, 0, 1), end, size.travel, size.max_link_speed, (rod,)),
            ]
        return [*links, Link(frames.TOOL, "platform_yaw", "fixed", origin=spatial.transform((0, 0, size.tool_length)))]

    def _handle(self, joints: Array) -> Array:
        return posed(self.mount, joints[6:9], joints[9:])


def _floating_joint(body: str, parent: str, shapes: tuple[Shape, ...]) -> list[Link]:
    names = [parent, *(f"{body}_{name}" for name in FREEDOMS)]
    return [
        Link(
            names[k + 1], names[k], "prismatic" if k < 3 else "revolute", tuple(np.eye(3)[k % 3]),
            travel=HANDLE_RANGE[k], speed=10.0, shapes=shapes if k == 5 else (),
        )
        for k in range(6)
    ]  # fmt: skip


@register_jitable
def _leg_vectors(platform: Array, legs: Array, index: int) -> tuple[Triple, Triple]:
    """Returns the vectors to a top pivot from the platform's origin and from its base pivot, in frame `handle`."""
    arm = rotated(platform, triple(legs[index], 3))
    return arm, minus(plus(platform[:, 3], arm), legs[index])


@register_jitable
def _solve_in_place(system: Array) -> None:
    """Solves a 6x7 augmented system by Gauss-Jordan. At this size that is much faster than a call to LAPACK."""
    for column in range(6):
        best = column
        for row in range(column, 6):
            best = row if abs(system[row, column]) > abs(system[best, column]) else best
        pivot = system[best, column]
        for k in range(7):
            system[best, k], system[column, k] = system[column, k], system[best, k] / pivot
        for row in range(6):
            factor = system[row, column] if row != column else 0.0
            for k in range(7):
                system[row, k] -= factor * system[column, k]


@compiled("mmfv")
def _tool_pose(mount: Array, legs: Array, tool_length: float, joints: Array) -> Array:
    """Returns world_from_tool by Newton's method on the six lengths, or NaN if that does not converge."""
    identity, system = np.eye(4), np.empty((6, 7))
    origin = angles = (0.0, 0.0, 0.0)
    for _ in range(20):
        platform, worst = posed(identity, origin, angles), 0.0
        for index in range(6):
            arm, leg = _leg_vectors(platform, legs, index)
            along = scaled(leg, 1 / norm(leg))
            moment, error = cross(arm, along), legs[index, 6] + joints[index] - norm(leg)
            pitch = moment[1] * math.cos(angles[0]) + moment[2] * math.sin(angles[0])
            yaw = moment[0] * platform[0, 2] + moment[1] * platform[1, 2] + moment[2] * platform[2, 2]
            for k, value in enumerate((along[0], along[1], along[2], moment[0], pitch, yaw, error)):
                system[index, k] = value
            worst += abs(error)
        if worst < 1e-14:
            handle = posed(mount, triple(joints, 6), triple(joints, 9))
            return posed(handle, plus(origin, platform[:, 2], tool_length), angles)
        _solve_in_place(system)
        origin, angles = plus(origin, triple(system[:, 6])), plus(angles, triple(system[:, 6], 3))
    return np.full((4, 4), np.nan)


@compiled("mmfvvv")
def _inverse(mount: Array, legs: Array, tool_length: float, tip: Array, axis: Array, joints: Array) -> Array:
    handle = posed(mount, triple(joints, 6), triple(joints, 9))
    direction = rotated_back(handle, axis)
    platform = posed(np.eye(4), plus(in_frame(handle, tip), direction, -tool_length), angles_to(direction))
    solution = joints.copy()
    for index in range(6):
        solution[index] = norm(_leg_vectors(platform, legs, index)[1]) - legs[index, 6]
    return solution


def load_micron(settings: RobotSettings) -> Micron:
    return Micron(load_file(MicronDimensions, settings.path))
