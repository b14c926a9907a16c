"""Applies the rules to every joint sample in `judge`, and to every motion in `advance`, whatever commanded it."""

import math

import numpy as np

from eyecell.control import soft_rcm
from eyecell.control.safety import rules
from eyecell.control.safety.limiter import VelocityLimiter
from eyecell.control.safety.rulebook import Following, Move, Reaction, Sample
from eyecell.control.safety.surroundings import Surroundings
from eyecell.control.settings import ControlSettings
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.robots.robot import Robot

REACTION = 0.06
"""Time that the arm takes to slow down, s."""
REST = np.zeros(6)
SIDEWAYS_CORRECTION = 0.2e-3
"""A sideways speed up to this only follows the tissue, m/s."""


class Guard:
    def __init__(self, settings: ControlSettings, robot: Robot) -> None:
        self._settings, self._robot = settings, robot
        self._reference = settings.method == "reference"
        self._reserve: float = getattr(robot, "reserve", 0.0)
        self._step = soft_rcm.scaled_step if getattr(robot, "slows_smoothly", False) else soft_rcm.step
        self.surroundings = Surroundings(settings.guard)
        self.limiter = VelocityLimiter(settings)
        self._deviation = math.nan
        self.braking_reason = ""
        """Why the last motion was braked. It is empty if it was not."""

    def judge(self, now: float, measured: Line, deviation: float, has_pivot: bool) -> tuple[Reaction | None, str]:
        """Returns the first rule about the eye that is broken. `deviation` is NaN outside the mode `rcm`."""
        return rules.EYE.first_broken(Sample(now, measured, deviation, has_pivot, self.surroundings, self._settings))

    def find_fault(self, now: float, measured: Line, deviation: float, has_pivot: bool) -> str:
        """Returns why the eye is at risk, or an empty string."""
        reaction, reason = self.judge(now, measured, deviation, has_pivot)
        return "" if reaction is Reaction.WAIT else reason

    def find_motion_fault(self, commanded: Line, measured: Line, period: float, frozen: str = "") -> str:
        """Returns why the arm must not move at all, or an empty string."""
        return rules.ARM.first_broken(Following(commanded, measured, period, frozen))[1]

    def speed_scale(self, deviation: float, period: float) -> float:
        """Returns the share of full speed by (14), for the deviation expected once the arm has slowed down."""
        settings, growth, self._deviation = self._settings, deviation - self._deviation, deviation
        if self._reference or math.isnan(deviation):
            return 1.0
        expected = deviation + (growth * REACTION / max(period, 1e-3) if growth > 0 else 0.0)
        return soft_rcm.speed_scale(expected, settings.safety_coefficient * settings.pivot_tolerance)

    def advance(
        self, joints: Array, line: Line, wanted: Array, pivot: Array | None, scale: float, period: float
    ) -> Array:
        """Returns the next setpoint after `joints`, whose shaft is `line`. It brakes in time for any limit."""
        self.surroundings.tissue.follow(line)
        twist, stopping_time = self._allowed_twist(joints, line, wanted, pivot, scale, period)
        self.limiter.accept(twist, stopping_time)
        if not stopping_time:
            return joints
        step = soft_rcm.reference_step if self._reference else self._step
        solution = step(self._robot, joints, twist * period, pivot, self._settings.solver_tolerance, period)
        if solution is None:
            self.braking_reason = self.braking_reason if self.braking_reason == rules.SINGULAR else rules.AT_LIMIT
            self.limiter.stop()
        return joints if solution is None else solution

    def _allowed_twist(
        self, joints: Array, line: Line, wanted: Array, pivot: Array | None, scale: float, period: float
    ) -> tuple[Array, float]:
        """Returns the twist for `wanted`, for its part along the shaft, or for braking, with its stopping time."""

        def judge(twist: Array, stopping_time: float) -> tuple[Reaction | None, str]:
            return self._judge_move(joints, line, soft_rcm.swept(line, twist, stopping_time / 2 + period, pivot))

        proposal = self.limiter.propose(wanted, scale, period)
        if not proposal[1]:
            return proposal
        reaction, self.braking_reason = judge(*proposal)
        if reaction is Reaction.SLIDE and (along := _along_shaft(wanted, line)) is not None:
            proposal = self.limiter.propose(along, scale, period)
            reaction, reason = judge(*proposal)
            self.braking_reason = reason or self.braking_reason
        return proposal if reaction is None else self.limiter.propose(REST, scale, period)

    def _judge_move(self, joints: Array, line: Line, ahead: Line) -> tuple[Reaction | None, str]:
        robot = self._robot
        solution = soft_rcm.reach(robot, joints, ahead, self._settings.solver_tolerance)
        passes = solution is None or soft_rcm.passes_limits(joints, solution, robot.lower, robot.upper, self._reserve)
        singular = solution is not None and math.isnan(solution[0])
        move = Move(line, ahead, not passes, singular, self.surroundings, self._settings)
        reaction, reason = rules.JOINTS.first_broken(move)
        return (reaction, reason) if reaction or _is_retraction(line, ahead) else rules.MOTION.first_broken(move)


def _along_shaft(twist: Array, line: Line) -> Array | None:
    """Returns a twist's part along the shaft, or None if its sender clearly meant to go sideways."""
    along, across = float(twist[:3] @ line.axis), spatial.length(spatial.across(twist[:3], line.axis))
    return np.append(along * line.axis, np.zeros(3)) if across < max(abs(along), SIDEWAYS_CORRECTION) else None


def _is_retraction(line: Line, ahead: Line) -> bool:
    shift = ahead.tip - line.tip
    return bool(shift @ line.axis < -0.99 * math.sqrt(shift @ shift))
