"""Simulates each arm together with its driver, which has the watchdog and Micron's inner loop."""

import math

import numpy as np

from eyecell.control import soft_rcm
from eyecell.control.safety.arm_side import ArmSide
from eyecell.errors import SettingsError
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line, line_of
from eyecell.geometry.spatial import Array
from eyecell.robots.robot import Robot
from eyecell.sim.arm import ENCODER, Arm
from eyecell.sim.hand import Hand, handle_pose
from eyecell.sim.settings import SimSettings

TRACKER_STEPS = 10
"""Tracker samples in one tick: the tracker runs at 1 kHz."""
TRACKER_NOISE = np.repeat([4e-6, 80e-6], 3)
"""The noise of the handle's pose, m and rad. That is 9 µm RMS at the tip; Yang et al. report under 10 µm."""
CUE_LIFE = 0.05
LINK_LAG, LINK_STEP = 0.0022, 0.5e-6


class MountedArm(Arm):
    """An arm whose base is fixed."""

    def __init__(self, settings: SimSettings, robot: Robot, joints: Array) -> None:
        super().__init__(robot, joints, settings.arm_speed)
        self._driver, self._time = ArmSide(robot), 0.0

    def command(self, setpoint: Array) -> None:
        self._driver.command(setpoint, self._time)

    def advance(self, period: float) -> None:
        self._time += period
        if (target := self._driver.step(self.joints, self._time)) is not None:
            super().command(target)
        super().advance(period)


class HandheldArm:
    """Micron in a hand. With `follows`, the hand follows the commanded shaft, as a surgeon would."""

    def __init__(
        self, settings: SimSettings, robot: Robot, start: Line, follows: bool, rng: np.random.Generator
    ) -> None:
        self._robot, self._follows, self._rng = robot, follows, rng
        self._tip_distance = spatial.length(robot.tool_pose(np.zeros(12))[:3, 3] - robot.mount[:3, 3])
        handle = handle_pose(robot.mount, *start, self._tip_distance)
        self._hand = Hand(settings.hand, handle, self._tip_distance, rng)
        self._speed = settings.arm_speed * robot.max_speed[:6]
        self._driver, self._time = ArmSide(robot), 0.0
        self._last_cue_time = -math.inf
        self._servo = self._target = np.zeros(6)
        self.joints = self._tracked = np.append(self._servo, self._hand.goal)

    def command(self, setpoint: Array) -> None:
        self._driver.command(setpoint, self._time)
        if self._follows and self._time > self._last_cue_time + CUE_LIFE:
            self.aim_hand(line_of(self._robot.tool_pose(setpoint)))

    def cue_hand(self, shaft: Line) -> None:
        """Moves the hand to a cue. While cues keep coming, it follows them and not the commanded shaft."""
        self._last_cue_time = self._time
        self.aim_hand(shaft)

    def error_at(self, times: Array) -> Array:
        """Returns the error of the unaided tip from the hand's drift and tremor, in `world`, m."""
        return self._hand.error_at(times)[:, :3] @ self._robot.mount[:3, :3].T

    def aim_hand(self, shaft: Line) -> None:
        self._hand.goal = handle_pose(self._robot.mount, *shaft, self._tip_distance)

    def advance(self, period: float) -> None:
        step = period / TRACKER_STEPS
        times = self._time + step * np.arange(1, TRACKER_STEPS + 1)
        limit, share = self._speed * step, -math.expm1(-step / LINK_LAG)
        handles = self._hand.advance(times, period)
        tracked = handles + self._rng.normal(0, TRACKER_NOISE, handles.shape)
        for time, handle in zip(times.tolist(), tracked, strict=True):
            self._servo = self._servo + np.minimum(np.maximum(share * (self._target - self._servo), -limit), limit)
            links = np.rint(self._servo / LINK_STEP) * LINK_STEP
            self._tracked = np.concatenate([links, handle])
            if (target := self._driver.step(self._tracked, time)) is not None:
                self._target = target
        self._time, self.joints = times[-1], np.append(links, handles[-1])

    def measure(self, rng: np.random.Generator) -> Array:
        return self._tracked + np.append(rng.normal(0, ENCODER / 2, 6), np.zeros(6))


def start_arm(
    settings: SimSettings, robot: Robot, start: Line, hand_follows: bool, rng: np.random.Generator
) -> MountedArm | HandheldArm:
    if getattr(robot, "passive", 0):
        return HandheldArm(settings, robot, start, hand_follows, rng.spawn(1)[0])
    return MountedArm(settings, robot, start_joints(robot, start))


def start_joints(robot: Robot, start: Line) -> Array:
    """Returns the joints that put a mounted arm's shaft at `start`, searching from its home."""
    joints = soft_rcm.reach(robot, getattr(robot, "home", np.zeros(len(robot.joint_names))), start, 1e-9)
    if joints is None or not ((robot.lower <= joints) & (joints <= robot.upper)).all():
        raise SettingsError("the robot cannot reach the simulated trocar; check its mount and dimensions")
    return joints
