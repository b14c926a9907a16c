"""The code that runs in the arm's driver: a watchdog, the joint limits, and Micron's fast inner loop."""

import math

import numpy as np

from eyecell.geometry.shaft import Line, line_of
from eyecell.geometry.spatial import Array
from eyecell.robots.robot import Robot, driven_count

WATCHDOG = 0.05
"""Time without a setpoint after which the arm holds still, s."""
BANDWIDTH = math.tau * 35
"""Bandwidth of the handle's observer, rad/s. It is well above tremor, and well below the tracker's 1 kHz."""
LONGEST_STEP = 0.02


class ArmSide:
    """Turns setpoints into safe joint targets. Its clock must keep running when the controller dies."""

    def __init__(self, robot: Robot, watchdog: float = WATCHDOG) -> None:
        self._robot, self._watchdog, self._driven = robot, watchdog, driven_count(robot)
        self._lower, self._upper = robot.lower[: self._driven], robot.upper[: self._driven]
        self._handle = HandlePredictor() if self._driven < len(robot.joint_names) else None
        self._setpoint: Array | None = None
        self._goal: Line | None = None
        self._target: Array | None = None
        self._command_time = self._step_time = -math.inf

    @property
    def following(self) -> bool:
        return self._setpoint is not None

    def command(self, setpoint: Array, now: float) -> None:
        """Stores a setpoint. For a handheld robot, its handle and links together give the shaft's goal in `world`."""
        self._goal = line_of(self._robot.tool_pose(setpoint)) if self._handle else None
        self._setpoint, self._command_time = setpoint, now

    def step(self, measured: Array, now: float) -> Array | None:
        """Returns targets for the driven joints, or None. When the watchdog expires it returns their positions once."""
        period, self._step_time = min(now - self._step_time, LONGEST_STEP), now
        here, wanted = measured[: self._driven], self._setpoint
        if self._handle:
            lead = getattr(self._robot, "lag", 0.0) + period / 2
            predicted = self._handle.update(measured[self._driven :], period, lead)
            if self._goal is not None:
                wanted = self._robot.inverse(self._goal, np.concatenate([here, predicted]))
        if wanted is None:
            return None
        if now - self._command_time > self._watchdog:
            self._setpoint = self._goal = self._target = None
            return here
        # However far the setpoint is, the target never jumps, nor goes further past a limit than the arm already is.
        lower, upper = np.minimum(self._lower, here), np.maximum(self._upper, here)
        wanted = np.minimum(np.maximum(wanted[: self._driven], lower), upper)
        start, max_step = here if self._target is None else self._target, self._robot.max_speed[: self._driven] * period
        self._target = start + (wanted - start) / max(1.0, *(np.abs(wanted - start) / (max_step + 1e-15)).tolist())
        return self._target


class HandlePredictor:
    """A third-order observer of position, velocity and acceleration, for each of the handle's coordinates."""

    def __init__(self) -> None:
        self._state: Array | None = None

    def update(self, measured: Array, period: float, lead: float) -> Array:
        """Adds a measurement, and returns the handle's predicted pose `lead` seconds later."""
        if self._state is None:
            self._state = np.array([measured, 0 * measured, 0 * measured])
        state = np.array([[1, period, period**2 / 2], [0, 1, period], [0, 0, 1]]) @ self._state
        # A triple pole keeps the observer stable at any sample rate.
        pole, step = math.exp(-BANDWIDTH * period), max(period, 1e-6)
        gains = [[1 - pole**3], [1.5 * (1 - pole) ** 2 * (1 + pole) / step], [(1 - pole) ** 3 / step**2]]
        self._state = state + gains * (measured - state[0])
        return np.array([1, lead, lead**2 / 2]) @ self._state
