"""The controller on a simulated arm that lags, with nothing else of the cell."""

import numpy as np

from eyecell.control.controller import RcmController
from eyecell.control.settings import ControlSettings
from eyecell.geometry import spatial
from eyecell.geometry.shaft import line_of
from eyecell.robots.catalogue import RobotSettings, load_robot
from eyecell.signals import Joints, Stamped, ToolForces
from eyecell.sim.driven_arms import start_arm
from eyecell.sim.settings import SimSettings
from eyecell.sim.world import START

ROBOTS = ("hybrid", "sher", "micron")


def named_robot(name):
    return load_robot(RobotSettings(name=name))


class Rig:
    """Enabled, at the robot's home or at `start`. `sense`, if set, is called before each step."""

    def __init__(self, robot, start=None, sim=None, follows=False, **settings):
        start = start or line_of(robot.tool_pose(np.zeros(len(robot.joint_names))))
        self.robot, self.settings = robot, ControlSettings(**settings)
        self.controller = RcmController(self.settings, robot)
        self.arm = start_arm(SimSettings(**sim or {}), robot, start, follows, np.random.default_rng(0))
        self.time, self.steps, self.tips, self.sense = 1.0, [], [], None
        self.run(0.01)
        self.say("enable")

    @classmethod
    def at_trocar(cls, name="hybrid", **options):
        return cls(named_robot(name), START, **options)

    def say(self, word):
        self.controller.command_state(Stamped(self.time, word))
        return self.run(0.01)

    def run(self, seconds, twist=None, offset=0.0):
        for _ in range(round(seconds * 100)):
            if twist is not None:
                self.controller.servo(Stamped(self.time, np.array(twist, float)))
            if self.sense:
                self.sense()
            self.time += 0.01
            self.arm.advance(0.01)
            self.steps.append(
                self.controller.update(Joints(self.time, self.robot.joint_names, self.arm.joints + offset))
            )
            self.tips.append(self.tip)
            if self.steps[-1].setpoint is not None:
                self.arm.command(self.steps[-1].setpoint.positions)
        return self.steps[-1]

    def slide(self, seconds, speed):
        return self.run(seconds, [*(speed * self.axis), 0, 0, 0])

    def enter(self, depth=0.01):
        self.controller.switch_mode("register_pivot")
        self.go_to(self.tip + depth * self.axis)

    def go_to(self, point):
        self.controller.move(Stamped(self.time, spatial.transform(point, self.pose[:3, :3])))
        while self.run(0.01).status.busy:
            assert self.time < 30
        self.run(0.1)

    def feel(self, x, y=0.0):
        forces = ToolForces(np.array([self.time]), np.array([[x, y]]), np.zeros((1, 2)), np.array([0.01]))
        self.controller.surroundings.add_forces(forces)

    pose = property(lambda self: self.robot.tool_pose(self.arm.joints))
    tip = property(lambda self: self.pose[:3, 3])
    axis = property(lambda self: self.pose[:3, 2])
    status = property(lambda self: self.steps[-1].status)
