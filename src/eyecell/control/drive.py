"""Turns the motion that is wanted into the arm's next setpoint, through the guard."""

from eyecell.control import soft_rcm
from eyecell.control.admittance import Admittance
from eyecell.control.demand import Demand
from eyecell.control.handheld import HandGuide
from eyecell.control.safety.guard import Guard
from eyecell.control.safety.joint_watch import JointWatch
from eyecell.control.safety.limiter import constrain
from eyecell.control.safety.supervisor import FAULT, LEAN_STEP, Supervisor
from eyecell.control.safety.withdrawal import Withdrawal
from eyecell.control.settings import ControlSettings
from eyecell.errors import InputError
from eyecell.geometry.shaft import Line, line_of
from eyecell.geometry.spatial import Array
from eyecell.robots.robot import Robot
from eyecell.signals import Mode


class Drive:
    def __init__(self, settings: ControlSettings, robot: Robot, supervisor: Supervisor, joints: JointWatch) -> None:
        self._robot, self._supervisor, self._joint_watch = robot, supervisor, joints
        self.demand, self.guard = Demand(settings), Guard(settings, robot)
        self.withdrawal = Withdrawal(settings, robot, self.guard.surroundings.loads)
        handle = getattr(robot, "handle_distance", 0.0)
        self.admittance = Admittance(settings.admittance, handle) if handle else None
        self.hand_guide = HandGuide(settings, robot) if getattr(robot, "passive", 0) else None
        self.setpoint: Array | None = None
        """None while the arm is not driven."""

    def halt(self) -> None:
        """Stops the tool at once, but for a withdrawal."""
        self.demand.clear()
        self.guard.limiter.stop()

    def stop_where_it_is(self) -> None:
        """Halts. An arm that trails its setpoint would go on, so the next one is where the arm is."""
        yielding = self.admittance and self.admittance.yielding  # The pivot has moved with the setpoint.
        if self.guard.limiter.moving and not (yielding or self.hand_guide or self.withdrawal.active):
            self.setpoint = None
        self.halt()

    def release(self) -> None:
        """Stops driving the arm."""
        self.halt()
        self.withdrawal.cancel()
        self.setpoint = None
        if self.hand_guide:
            self.hand_guide.release()

    def is_retracting(self, now: float, shaft: Line) -> bool:
        return bool(self.guard.limiter.moving or self.withdrawal.active or self.demand.retraction(now, shaft).any())

    def is_on_pivot(self, pivot: Array) -> bool:
        """Returns whether the setpoint has followed the pivot's last step sideways."""
        return (
            self.setpoint is not None
            and soft_rcm.off_pivot(self._robot.tool_pose(self.setpoint), pivot) < LEAN_STEP / 2
        )

    def advance(self, now: float, measured: Array, shaft: Line, scale: float, period: float, must_wait: bool) -> None:
        """Updates the setpoint. It starts from the last one, not the measurement, so lag does not slow the tool.

        Raises InputError if the arm does not follow.
        """
        if self.setpoint is None:
            self.setpoint = measured
            if self.hand_guide:
                self.hand_guide.continue_from(shaft)
            if not self.withdrawal.active:
                return
        joints, pose = self.setpoint, self._robot.tool_pose(self.setpoint)
        if self.hand_guide:
            joints = self.hand_guide.joints_holding_line(line_of(pose), measured)
            pose = self._robot.tool_pose(joints)
        line, guard = line_of(pose), self.guard
        if fault := guard.find_motion_fault(line, shaft, period, self._joint_watch.find_freeze(measured, line.tip)):
            raise InputError(fault)
        if period > 0 and self.withdrawal.active:
            self.setpoint = self.withdrawal.advance(joints, pose, self._supervisor.pivot, period)
        elif must_wait:
            guard.limiter.stop()
        elif period > 0 and self._supervisor.state is FAULT:
            self.setpoint = guard.advance(joints, line, self.demand.retraction(now, line), None, 1.0, period)
        elif period > 0:
            self.setpoint = self._next_setpoint(now, joints, pose, scale, period)
        if guard.braking_reason and not guard.limiter.moving:
            self.demand.drop_goal()

    def _next_setpoint(self, now: float, joints: Array, pose: Array, scale: float, period: float) -> Array:
        mode, pivot, line = self._supervisor.mode, self._supervisor.pivot, line_of(pose)
        if self.hand_guide and not self.demand.is_active(now):
            wanted = self.hand_guide.twist(line, pivot)
        else:
            wanted = self.demand.twist(now, line, mode, pivot)
            if self.hand_guide:
                self.hand_guide.continue_from(line)
        wanted = constrain(wanted, line, mode, pivot)
        if self.admittance:
            depth = 0.0 if pivot is None else (line.tip - pivot) @ line.axis
            wanted = self.admittance.yield_to_sclera(wanted, self.guard.surroundings.force, pose, depth)
            if self.admittance.yielding:
                joints = self.guard.advance(joints, line, wanted, None, scale, period)
                self._supervisor.shift_pivot(line, line_of(self._robot.tool_pose(joints)))
                return joints
        return self.guard.advance(joints, line, wanted, pivot if mode is Mode.RCM else None, scale, period)
