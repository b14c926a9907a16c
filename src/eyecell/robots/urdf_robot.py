"""An arm of five to seven joints from its URDF, with kinematics by Pinocchio."""

import itertools
import math

import numpy as np

from eyecell.errors import SettingsError, SetupError
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line, line_of
from eyecell.geometry.spatial import Array
from eyecell.robots.catalogue import RobotSettings
from eyecell.robots.description import Link
from eyecell.robots.robot import Robot
from eyecell.robots.urdf_chain import Chain
from eyecell.robots.urdf_links import build_links
from eyecell.robots.urdf_solver import UNIT_LENGTH, newton_step

try:
    import pinocchio as pin
except ImportError as error:
    cause = " ".join(str(error).split())
    raise SetupError(f'a URDF arm needs Pinocchio: run `pip install ".[urdf]"` in the checkout ({cause})') from None

MAX_AMPLIFICATION = 20.0
"""Joint motion for each unit of the shaft's motion, above which a pose counts as singular."""
MAX_ITERATIONS = 100
LAST_STEP = 1e-4
"""A shorter Newton step ends the iteration, rad. The error that it leaves is about its square: nanometres."""
TRIAL_MOTIONS = {
    "slide 1 mm along the shaft": (0, 0, 1e-3, 0, 0, 0),
    "tilt 1 degree about the tool's x": (0, 0, 0, math.radians(1), 0, 0),
    "tilt 1 degree about the tool's y": (0, 0, 0, 0, math.radians(1), 0),
}
"""What an arm must be able to do from its home, at least one way."""


class UrdfRobot(Robot):
    """Its joints are the URDF's driven ones, from the base to the tool. Use one object in one thread only."""

    slows_smoothly = True

    def __init__(self, chain: Chain, mount: Array, limit_avoidance: float) -> None:
        self.joint_names, self.home, self.mount = chain.names, chain.home, mount
        self.lower, self.upper, self.max_speed = chain.lower, chain.upper, chain.max_speed
        self._chain, self._avoidance = chain, float(limit_avoidance)
        self._ranges = np.array([chain.lower, chain.upper, np.where(chain.prismatic, UNIT_LENGTH, 1.0)])
        self._links = build_links(chain, mount)
        self._model, self._tool = _build_model(chain, mount)
        self._data = self._model.createData()
        # Pinocchio sees each mimic joint as a joint of its own, at `coupling @ joints + offsets`.
        sources = [chain.sources[joint.name] for joint in chain.joints if joint.kind != "fixed"]
        self._coupling = np.array([[s.multiplier * (s.joint == name) for name in chain.names] for s in sources])
        self._offsets = np.array([source.offset for source in sources])
        self._has_mimic = any(joint.mimic for joint in chain.joints)

    def tool_pose(self, joints: Array) -> Array:
        pin.forwardKinematics(self._model, self._data, self._configuration(joints))
        return pin.updateFramePlacement(self._model, self._data, self._tool).homogeneous

    def jacobian(self, joints: Array) -> Array:
        return self._pose_and_jacobian(joints)[1]

    def inverse(self, shaft: Line, joints: Array) -> Array:
        """Returns the solution that the arm reaches from `joints`, or NaN if the way there is singular.

        An arm that is already near a singularity may move, but no nearer.
        """
        joints, _, at_start = self._step(shaft, joints)
        for _ in range(MAX_ITERATIONS):
            if math.isnan(joints[0]):
                break
            joints, length, amplification = self._step(shaft, joints)
            if amplification > max(MAX_AMPLIFICATION, at_start):
                break
            if length < LAST_STEP:
                return joints
        return np.full(len(joints), np.nan)

    def amplification(self, joints: Array) -> float:
        """Returns how near `joints` are to a singularity. See MAX_AMPLIFICATION."""
        return self._step(line_of(self.tool_pose(joints)), joints)[2]

    def tilt_directions(self, joints: Array) -> int:
        """Returns in how many directions the shaft can tilt at `joints`: 0, 1 or 2."""
        pose, jacobian = self._pose_and_jacobian(joints)
        return int(np.linalg.matrix_rank(pose[:3, :2].T @ jacobian[3:], 1 / MAX_AMPLIFICATION))

    def links(self) -> list[Link]:
        return list(self._links)

    def link_positions(self, joints: Array) -> dict[str, float]:
        driven = dict(zip(self.joint_names, joints.tolist(), strict=True))
        sources = {link.name: self._chain.sources[link.joint_name] for link in self._links if link.joint != "fixed"}
        return {name: source.position(driven[source.joint]) for name, source in sources.items()}

    def _configuration(self, joints: Array) -> Array:
        return self._coupling @ joints + self._offsets if self._has_mimic else np.ascontiguousarray(joints, float)

    def _pose_and_jacobian(self, joints: Array) -> tuple[Array, Array]:
        model, data = self._model, self._data
        jacobian = pin.computeFrameJacobian(
            model, data, self._configuration(joints), self._tool, pin.LOCAL_WORLD_ALIGNED
        )
        pose = pin.updateFramePlacement(model, data, self._tool).homogeneous
        return pose, jacobian @ self._coupling if self._has_mimic else jacobian

    def _step(self, shaft: Line, joints: Array) -> tuple[Array, float, float]:
        pose, jacobian = self._pose_and_jacobian(joints)
        return newton_step(pose, jacobian, *shaft, joints, self._ranges, self._avoidance)


def _build_model(chain: Chain, mount: Array) -> tuple[pin.Model, int]:
    """Returns the model in `world`, and the index of the tool's frame in it."""
    model, parent, placement = pin.Model(), 0, mount
    for joint in chain.joints:
        placement = placement @ joint.origin
        if joint.kind != "fixed":
            kind = pin.JointModelPrismaticUnaligned if joint.kind == "prismatic" else pin.JointModelRevoluteUnaligned
            parent = model.addJoint(parent, kind(*joint.axis), pin.SE3(placement), joint.name)
            placement = spatial.transform()
    return model, model.addFrame(pin.Frame("tool", parent, 0, pin.SE3(placement), pin.FrameType.OP_FRAME))


def load_urdf_robot(settings: RobotSettings) -> UrdfRobot:
    """Returns the arm. Raises an EyecellError with the reason if it cannot pivot at `robot.home`."""
    chain, mount = Chain(settings), settings.mount or settings.simulated_mount
    robot = UrdfRobot(
        chain, spatial.from_rpy(mount[:3], mount[3:]) if mount else spatial.transform(), settings.limit_avoidance
    )
    if problem := _find_home_problem(robot):
        if reason := _find_design_problem(robot):
            raise chain.error(f"this arm cannot pivot: {reason}")
        if not settings.home:
            raise SettingsError(f"set robot.home to a value for each of {chain.listing}; with all at 0, {problem}")
        raise SettingsError(f"the arm cannot pivot at robot.home: {problem}")
    if not mount:
        raise SettingsError(
            "set robot.mount to the pose of the URDF's root link in `world`: [x, y, z, roll, pitch, yaw]"
        )
    return robot


def _find_home_problem(robot: UrdfRobot) -> str:
    for name, value, lower, upper in zip(robot.joint_names, robot.home, robot.lower, robot.upper, strict=True):
        if not lower <= value <= upper:
            return f"joint {name} is at {value:g}, outside its limits of {lower:g} to {upper:g} (rad or m)"
    if not robot.amplification(robot.home) <= MAX_AMPLIFICATION:
        return "the pose is singular or nearly so; bend the elbow and the wrist"
    pose = robot.tool_pose(robot.home)
    for name, motion in TRIAL_MOTIONS.items():
        ends = [
            robot.inverse(line_of(pose @ spatial.from_twist(sign * np.array(motion))), robot.home) for sign in (1, -1)
        ]
        if not any(((robot.lower <= end) & (end <= robot.upper)).all() for end in ends):
            blocked = itertools.compress(robot.joint_names, (ends[0] < robot.lower) | (ends[0] > robot.upper))
            return f"it cannot {name} within the limits of {', '.join(blocked) or 'its workspace'}"
    return ""


def _find_design_problem(robot: UrdfRobot) -> str:
    """Returns why no home would do. An arm that is singular at many random poses is singular everywhere."""
    poses = np.random.default_rng(0).uniform(robot.lower, robot.upper, (200, len(robot.home)))
    if any(robot.amplification(joints) <= MAX_AMPLIFICATION for joints in poses):
        return ""
    return [
        "no joint tilts the shaft, which is the tool's z axis",
        "its joints tilt the shaft, which is the tool's z axis, in one direction only",
        "its joints cannot move the tip in all three directions while the shaft keeps its direction",
    ][max(map(robot.tilt_directions, poses))]
