"""Simulates what all the sensors measure: arm, bending shaft, trocar, eye and retina."""

from dataclasses import dataclass

import numpy as np

from eyecell.files.tool import Tool
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.robots.robot import Robot
from eyecell.signals import Truth
from eyecell.sim import phantom
from eyecell.sim.anatomy import TROCAR, create_anatomy
from eyecell.sim.beam import Beam
from eyecell.sim.contacts import RetinaContact, WallContact
from eyecell.sim.driven_arms import start_arm
from eyecell.sim.eye import Eye, EyeShape
from eyecell.sim.settings import TICK, SimSettings

START_AXIS = spatial.unit(np.array([-0.5, 0.0, -0.866]))
START = Line(TROCAR - 3e-3 * START_AXIS + [0, 0.8e-3, 0], START_AXIS)
CLEARANCE = 40e-6
"""Gap between the shaft and the trocar's wall, m."""
SCLERA_COMPLIANCE = 1e-3
"""How far the sclera gives way under a sideways force, m/N."""
SEAL_FRICTION = 0.01
"""The trocar seal's friction, N. FRICTION times the sclera force is added. Both build up over PRESLIDING metres."""
FRICTION = 0.15
PRESLIDING = 0.3e-3
TURN_DEPTH = 0.01


@dataclass(frozen=True)
class Scene:
    """Everything that the sensors can measure at one instant."""

    truth: Truth
    eye: EyeShape
    spine: Array
    """Points along the bent shaft, at `World.stations` from the tip."""
    dimple: float
    """How far the needle has pressed the ILM down, m."""

    @property
    def beam_spot(self) -> Array:
        return self.eye.spot(self.spine[0], spatial.unit(self.spine[0] - self.spine[1]))


class World:
    def __init__(
        self, settings: SimSettings, robot: Robot, tool: Tool, rng: np.random.Generator, hand_follows: bool = False
    ) -> None:
        self.arm = start_arm(settings, robot, START, hand_follows, rng)
        self._robot, self._phantom = robot, settings.phantom
        self.eye, errors = Eye(settings.eye, rng, create_anatomy(settings)), settings.errors
        self._beam = Beam(tool.shaft.model_copy(update={"stiffness": errors.stiffness * tool.shaft.stiffness}), rng)
        shift, turn = rng.normal(errors.robot_shift, 25e-6, 3), rng.normal(errors.robot_turn, 5e-4, 3)
        self._mount_error = spatial.transform(shift, spatial.rotation_about(turn))
        self._backlash = settings.backlash
        self._trailing: Array | None = None
        tip_length = tool.needle.tip_length * rng.uniform(0.93, 1.07)
        shaft_start = tip_length + tool.needle.body_length
        self.stations = np.concatenate([[0, tip_length], np.linspace(shaft_start, tool.shaft.length, 15)])
        self.diameters = np.array([tool.needle.tip_diameter, tool.needle.body_diameter, *[tool.shaft.diameter] * 14])
        self._torque, self._tip_force = np.zeros(3), np.zeros(2)
        self._depth = self._slip = 0.0
        self._retina = RetinaContact(settings, float(self._beam.compliance(0.0, 0.0)))
        self._wall, self._wall_is_solid = WallContact(tool.shaft.diameter / 2), settings.patient > 0

    def advance(self, time: float, joints: Array | None = None) -> Scene:
        """Simulates the tick that ends at `time`. Each force acts on the other body from the next tick on.

        If a real arm's `joints` are given, they replace those of the simulated arm.
        """
        if joints is None:
            self.arm.advance(TICK)
        unbent = self._mount_error @ self._with_backlash(self.arm.joints if joints is None else joints)
        eye = self.eye.advance(time, TICK, self._torque)
        eye.pose[:3, 3] += phantom.push(self._phantom, time, unbent)
        trocar = spatial.apply(eye.pose, self.eye.trocar)
        depth, sclera_force = self._trocar_contact(unbent, trocar, eye.pose[:3, 3])
        if depth > TURN_DEPTH:
            self.eye.begin_turn(time)
        tip_force = self._tip_force
        spine = self._beam.bend(unbent, self.stations, max(depth, 0.0), sclera_force, tip_force)
        ilm, rpe = eye.layers_at(spine[0, 0], spine[0, 1])
        below_ilm, toughness = ilm - spine[0, 2], eye.anatomy.toughness(eye.to_eye(spine[0]))
        self._wall.update(eye, spine[0], self.eye.trocar)
        self._tip_force = self._retina.update(below_ilm, ilm - rpe, toughness, unbent[2, :2])
        self._tip_force += (
            phantom.probe_force(self._phantom, time) + self._wall_is_solid * self._wall.force @ unbent[:3, :2]
        )
        heights, contacts = (depth, below_ilm, spine[0, 2] - rpe), (self._retina.pierced, self._wall.touched)
        truth = Truth(time, unbent, spine[0], trocar, sclera_force, tip_force, *heights, *contacts)
        return Scene(truth, eye, spine, self._retina.dimple)

    def _trocar_contact(self, unbent: Array, trocar: Array, centre: Array) -> tuple[float, Array]:
        """Returns the insertion depth and the sclera's force in the tool's frame, and sets the torque on the eye."""
        local = (trocar - unbent[:3, 3]) @ unbent[:3, :3]
        depth, force, drag = -local[2], np.zeros(2), 0.0
        if depth > 0 and not (self._wall_is_solid and self._wall.missed_trocar):
            gap = local[:2] - self._beam.compliance(depth, 0.0) * self._tip_force
            overlap = gap - spatial.clamp_length(gap, CLEARANCE)
            force = overlap / (self._beam.compliance(depth, depth) + SCLERA_COMPLIANCE)
            self._slip = min(max(self._slip + (depth - self._depth) / PRESLIDING, -1.0), 1.0)
            drag = self._slip * (SEAL_FRICTION + FRICTION * spatial.length(force))
        self._depth = max(depth, 0.0)
        self._torque = spatial.cross(trocar - centre, unbent[:3, :3] @ (-force[0], -force[1], drag))
        return depth, force

    def _with_backlash(self, joints: Array) -> Array:
        """Returns the tool's pose in the robot's own `world`. The tip stays behind until the play is taken up."""
        pose = self._robot.tool_pose(joints)
        if self._backlash:
            driven = pose[:3, 3].copy()
            if passive := getattr(self._robot, "passive", 0):  # What the hand moves has no play.
                driven -= self._robot.tool_pose(joints * (np.arange(len(joints)) >= len(joints) - passive))[:3, 3]
            before = driven if self._trailing is None else self._trailing
            self._trailing = np.clip(before, driven - self._backlash / 2, driven + self._backlash / 2)
            pose = spatial.transform(self._trailing - driven) @ pose
        return pose
