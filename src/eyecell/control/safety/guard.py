"""Checks every motion in `advance`, whatever commanded it, and every joint sample in `find_fault`."""

import math

import numpy as np

from eyecell.control import soft_rcm
from eyecell.control.safety.limiter import VelocityLimiter
from eyecell.control.safety.surroundings import Surroundings
from eyecell.control.settings import ControlSettings
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.robots.robot import Robot

MAX_JOINT_GAP = 0.1
"""Longest time between two joint samples while enabled, s."""
MAX_FOLLOWING_ERROR = 2e-3
"""Largest distance between the commanded and the measured tip, m."""
TOUCHING = 0.01
"""Sclera force from which the shaft counts as in the eye, even if no pivot is set, N."""
BLIND_SLACK = 0.1e-3
"""A tip this far past `blind_margin` must have been guided there by OCT, m."""
REACTION = 0.06
"""Time that the arm takes to slow down, s."""
REST = np.zeros(6)
AT_LIMIT, SINGULAR = "a joint is at its limit", "the arm is near a singularity"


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

    def find_motion_fault(self, commanded: Line, measured: Line, period: float) -> str:
        """Returns why the arm must not move at all, or an empty string."""
        if period > MAX_JOINT_GAP:
            return f"no joint state for {period:.2f} s"
        if (behind := math.dist(commanded.tip.tolist(), measured.tip.tolist())) > MAX_FOLLOWING_ERROR:
            return f"the arm is {behind * 1e3:.1f} mm behind its command"
        return ""

    def find_fault(self, now: float, measured: Line, deviation: float, has_pivot: bool) -> str:
        """Returns why the eye is at risk, or an empty string. `deviation` is NaN outside the mode `rcm`."""
        limits, eye = self._settings.guard, self.surroundings
        if deviation > self._settings.pivot_tolerance:
            return f"the shaft is {deviation * 1e3:.2f} mm off the pivot"
        if (force := math.hypot(*eye.force)) > limits.max_sclera_force:
            return f"the sclera force reached {force * 1e3:.0f} mN"
        if now - eye.force_stamp > limits.force_timeout and (has_pivot or force > TOUCHING):
            return f"no forces for {now - eye.force_stamp:.2f} s"
        if (clearance := eye.clearance(measured.tip)) < limits.min_clearance:
            return f"the tip is {clearance * 1e6:.0f} µm from the RPE"
        if now - eye.scan_stamp > limits.scan_timeout and eye.clearance_without_oct(measured) < -BLIND_SLACK:
            missing = "sure RPE" if eye.rpe_unsure else "needle"
            return f"no {missing} in OCT for {now - eye.scan_stamp:.2f} s, with the tip at the retina"
        return ""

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
        twist, stopping_time = self.limiter.propose(wanted, scale, period)
        if stopping_time:
            at_rest = soft_rcm.swept(line, twist, stopping_time / 2 + period, pivot)
            self.braking_reason = self._find_reason_to_brake(joints, line, at_rest)
            if self.braking_reason:
                twist, stopping_time = self.limiter.propose(REST, scale, period)
        self.limiter.accept(twist, stopping_time)
        if not stopping_time:
            return joints
        step = soft_rcm.reference_step if self._reference else self._step
        solution = step(self._robot, joints, twist * period, pivot, self._settings.solver_tolerance, period)
        if solution is None:
            self.braking_reason = self.braking_reason if self.braking_reason == SINGULAR else AT_LIMIT
            self.limiter.stop()
        return joints if solution is None else solution

    def _find_reason_to_brake(self, joints: Array, line: Line, ahead: Line) -> str:
        """Returns why the shaft must not go to `ahead`. A tool that is already too near may move, but no nearer."""
        robot, eye = self._robot, self.surroundings
        solution = soft_rcm.reach(robot, joints, ahead, self._settings.solver_tolerance)
        if solution is None or soft_rcm.passes_limits(joints, solution, robot.lower, robot.upper, self._reserve):
            return SINGULAR if solution is not None and math.isnan(solution[0]) else AT_LIMIT
        if eye.goes_deeper_unsure(line.tip, ahead.tip) and not _is_retraction(line, ahead):
            return "OCT is unsure of the RPE under the tip"
        if (
            (approach := eye.allowed_approach(ahead)) < 0
            and approach < eye.allowed_approach(line)
            and not _is_retraction(line, ahead)
        ):
            return "the tip is at its least clearance from the retina"
        return ""


def _is_retraction(line: Line, ahead: Line) -> bool:
    shift = ahead.tip - line.tip
    return bool(shift @ line.axis < -0.99 * math.sqrt(shift @ shift))
