"""The simulator and the trocar detector, with SHER's stage moved directly. No controller or procedure takes part."""

import numpy as np

from eyecell.cell import load_settings
from eyecell.cell.bus import Bus
from eyecell.geometry import spatial
from eyecell.messages import topics
from eyecell.robots.catalogue import load_robot
from eyecell.signals import Joints
from eyecell.sim.driven_arms import start_joints
from eyecell.sim.settings import TICK
from eyecell.sim.world import START

SPEED, STANDOFF, DEPTH = 2e-3, 1e-3, 1e-3
SETTINGS = {"scenario": "teleop", "robot": "sher", "camera": "external", "oct": "external", "wide_camera": "sim"}


class TrocarEntry:
    def __init__(self, patient, **changes):
        settings = load_settings(None, {**SETTINGS, "sim.patient": patient, "seed": patient, **changes}.items())
        self.messages = {topic: [] for topic in (topics.WIDE_IMAGE, topics.TROCAR, topics.LIMBUS, topics.TRUE_STATE)}
        self.warnings = []
        parts = dict.fromkeys(("sim", "robot_kinematics", "trocar_detector"), settings)
        self.bus = Bus(parts, lambda topic, value: self.messages.get(topic, []).append(value), self.warnings.append)
        self._robot = robot = load_robot(settings.robot)
        self._start = start_joints(robot, START)
        self._origin = self.tip = robot.tool_pose(self._start)[:3, 3]
        slides = np.eye(len(self._start))[:3]
        moves = np.array([robot.tool_pose(self._start + slide)[:3, 3] - self._origin for slide in slides])
        self._joints_per_metre = np.linalg.solve(moves, slides)

    @property
    def truth(self):
        return self.messages[topics.TRUE_STATE][-1]

    def tick(self, velocity=(0, 0, 0)):
        sim, self.tip = self.bus.parts["sim"], self.tip + TICK * np.asarray(velocity)
        joints = self._start + (self.tip - self._origin) @ self._joints_per_metre
        readings = sim.simulator.advance(Joints(0.0, self._robot.joint_names, joints))
        self.bus.time = sim.simulator.time
        sim.publish_images(readings)
        sim.end_tick(readings)
        sim.publish_joints(Joints(self.bus.time, self._robot.joint_names, joints))

    def run(self, seconds, velocity=(0, 0, 0)):
        for _ in range(round(seconds / TICK)):
            self.tick(velocity)

    def steer_to(self, outside):
        """Moves the tip to this far before the newest sighting, and returns whether it got there in 5 s."""
        for _ in range(round(5 / TICK)):
            if not (sightings := self.messages[topics.TROCAR]):
                self.tick()
                continue
            way = sightings[-1].value - outside * START.axis - self.tip
            if spatial.length(way) < 1e-6:
                return True
            self.tick(spatial.clamp_length(way / TICK, SPEED))
        return False

    def enter(self):
        """Lines up, waits for a new sighting and goes in. Returns the true miss at the mouth, m, or None."""
        if not self.steer_to(STANDOFF):
            return None
        self.run(0.3)
        self.steer_to(STANDOFF)
        self.steer_to(0.0)
        misses = self.miss()
        self.run(DEPTH / SPEED, SPEED * START.axis)
        return misses

    def miss(self):
        """Returns the true tip's distance from the funnel's centre, across the shaft and along it, m."""
        way, axis = self.truth.trocar - self.truth.tip, self.truth.unbent[:3, 2]
        return spatial.length(spatial.across(way, axis)), abs(way @ axis)
