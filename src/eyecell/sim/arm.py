"""Position-controlled joints that lag, saturate and quantise. Without a new setpoint they hold the last one."""

import math

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.robots.robot import Robot

LAG = 0.015
STEP = 1e-6
"""The smallest move of a joint, in m or rad."""
ENCODER = 1e-7


class Arm:
    def __init__(self, robot: Robot, joints: Array, speed_share: float = 1.0) -> None:
        self._robot = robot
        self._speed = speed_share * robot.max_speed
        self._setpoint = joints
        self._servo = joints
        self.joints = joints

    def command(self, setpoint: Array) -> None:
        self._setpoint = np.minimum(np.maximum(setpoint, self._robot.lower), self._robot.upper)

    def advance(self, period: float) -> None:
        max_step = self._speed * period
        step = (self._setpoint - self._servo) * -math.expm1(-period / LAG)
        self._servo = self._servo + np.minimum(np.maximum(step, -max_step), max_step)
        self.joints = np.rint(self._servo / STEP) * STEP

    def measure(self, rng: np.random.Generator) -> Array:
        return np.rint(self.joints / ENCODER + rng.normal(0, 0.5, len(self.joints))) * ENCODER
