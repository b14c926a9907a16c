"""Pulls the needle out of the retina as fast as the joints allow. `max_speed` does not hold for this."""

import numpy as np

from eyecell.control import soft_rcm
from eyecell.control.safety.loads import Loads
from eyecell.control.settings import ControlSettings
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line, line_of
from eyecell.geometry.spatial import Array
from eyecell.robots.robot import Robot

CLEAR_OF_ILM = 0.5e-3
"""How far the tip is taken beyond the ILM, along the shaft, m."""
MAX_SWING = 0.25e-3
SWINGS = ((1.0, 0.25), (0.2, 1.0))
"""For each step that swings: its share of `jolt_swing`, and of the way that a straight step would draw back."""
FOLLOWED = 0.6
"""The share of a step that an arm can be trusted to make at once, given its lag and the depth's error."""


class Withdrawal:
    """A robot that is too slow to get out in one step first swings its tip after the tissue, against a jolt's force.

    That is where the tissue goes: the shaft bends along the force, and a turning eye moves its retina the other way.
    """

    def __init__(self, settings: ControlSettings, robot: Robot, loads: Loads) -> None:
        self._settings, self._robot, self._loads = settings, robot, loads
        self._remaining = 0.0
        self._swings: list[tuple[float, float]] = []

    @property
    def active(self) -> bool:
        return self._remaining > 0

    def begin(self, shaft: Line, depth: float) -> None:
        """`depth` is the tip's under the ILM, m."""
        self._remaining = CLEAR_OF_ILM + (depth / max(abs(shaft.axis[2]), 0.5) if depth > 0 else 0.0)
        self._swings = list(SWINGS) if any(self._loads.step) else []

    def cancel(self) -> None:
        self._remaining = 0.0

    def advance(self, joints: Array, tool: Array, pivot: Array | None, period: float) -> Array:
        """Returns the next setpoint after `joints`, whose tool pose is `tool`."""
        line, distance = line_of(tool), min(self._remaining, self._settings.guard.withdrawal_speed * period)
        solution, moved = self._step(joints, line, -distance * line.axis, np.zeros(3), period)
        if self._swings and pivot is not None and self._remaining - FOLLOWED * moved > CLEAR_OF_ILM:
            swing_share, out_share = self._swings.pop(0)
            swing = -swing_share * self._settings.guard.jolt_swing * tool[:3, :2] @ self._loads.step
            swing = spatial.clamp_length(swing, MAX_SWING)
            turn = np.array(soft_rcm.swing_for(*line, swing, pivot))
            solution, moved = self._step(joints, line, swing - out_share * moved * line.axis, turn, period)
        self._remaining = self._remaining - moved if 1e-6 < moved < self._remaining - 1e-6 else 0.0
        return solution

    def _step(self, joints: Array, line: Line, shift: Array, turn: Array, period: float) -> tuple[Array, float]:
        """Returns the joints after as much of the motion as they can make, and how far that draws the tip back."""
        tolerance = self._settings.solver_tolerance
        solution = soft_rcm.step(self._robot, joints, np.append(shift, turn), None, tolerance, period)
        if solution is None:
            return joints, 0.0
        return solution, float((line.tip - line_of(self._robot.tool_pose(solution)).tip) @ line.axis)
