import numpy as np
from eyecell_ros.srv import SetMode
from std_srvs.srv import Trigger

from eyecell.control.controller import RcmController
from eyecell.control.safety.supervisor import DISABLED, FAULT, REGISTER_PIVOT
from eyecell.core.timing import Every
from eyecell.messages import topics
from eyecell.nodes.runtime.competing_publishers import SoleCommander
from eyecell.nodes.runtime.diagnostics import Health
from eyecell.nodes.runtime.markers import publish_sphere
from eyecell.nodes.runtime.node import CellNode
from eyecell.robots.catalogue import load_robot
from eyecell.signals import ControlStatus, Joints, Mode, Stamped

STATE_PERIOD = 0.5
"""CRTK clients subscribe late and ignore old stamps, so the state is repeated as well as latched."""


class RcmControllerNode(CellNode):
    """Moves the arm freely, about the pivot, or along the shaft."""

    sections = ("rcm_controller", "robot")
    restarts_with_side_inputs = False
    simulated_time, in_control_loop = "polled", True

    def __init__(self) -> None:
        super().__init__("rcm_controller")
        self._robot = load_robot(self.settings.robot)
        self.advertise(topics.SERVO_JP, topics.PIVOT, topics.CONTROL_STATUS, topics.OPERATING_STATE, topics.EYE_MARKER)
        guard = self.settings.rcm_controller.guard
        publish_sphere(self, topics.EYE_MARKER, np.array(guard.eye_centre, float), guard.eye_radius)
        self.subscribe(topics.STATE_COMMAND, lambda command: self._controller.command_state(command))
        self.subscribe(topics.MODE_COMMAND, lambda command: self._controller.command_mode(command))
        commander = SoleCommander(self, topics.SERVO_CV, lambda fault: self._controller.block_velocity_commands(fault))
        self.gather(topics.SERVO_CV, lambda twist: self._controller.servo(twist), commander.admits)
        self.subscribe(topics.MOVE_CP, lambda goal: self._controller.move(goal))
        self.subscribe(topics.JOY, lambda joystick: self._controller.add_joystick(joystick))
        self.subscribe(topics.HANDLE_WRENCH, lambda wrench: self._controller.add_handle_wrench(wrench))
        self.subscribe(topics.FIXTURE, lambda fixture: self._controller.set_fixture(fixture))
        self.gather(topics.FORCES, lambda forces: self._controller.surroundings.add_forces(forces))
        self.gather(topics.TIP_STATE, lambda tip: self._controller.surroundings.add_tip(tip))
        self.subscribe(topics.OCT_NEEDLE, lambda needle: self._controller.surroundings.add_needle(needle))
        self.gather(topics.PROCEDURE_STATUS, lambda status: self._controller.procedure_watchdog.add(status))
        self.follow(topics.MEASURED_JS, self._on_joints)
        self.offer(Trigger, "/robot/register_pivot", lambda _: self._controller.switch_mode(REGISTER_PIVOT))
        self.offer(SetMode, "/robot/set_mode", lambda request: self._controller.switch_mode(request.mode))
        self.offer(Trigger, "/robot/stop", lambda _: self._controller.stop())
        self.offer(Trigger, "/robot/retract", lambda _: self._controller.retract())
        self.every(0.1, lambda: self._announce(self._controller.check_joint_timeout(self.now())))
        self.diagnostics.watch_peers()
        self.start()

    def reset(self) -> None:
        self._controller = RcmController(self.settings.rcm_controller, self._robot, self.settings.devices.reject_frozen)
        self._state_period, self._arrival = Every(STATE_PERIOD), 0.0
        self._status: ControlStatus | None = None

    def may_restart(self) -> bool:
        """With the simulator. When the arm's clock alone has stepped, the needle is still where it was."""
        idle = self._status is None or (self._status.state, self._status.mode) == (DISABLED, Mode.FREE)
        return idle or (self.get_parameter("use_sim_time").value and self.now() < self._arrival)

    def health(self) -> Health:
        if self._status is None:
            return Health()
        state, reason = self._status.state, self._status.reason
        return Health(reason if state is FAULT else "", reason, {"state": state.value, "mode": self._status.mode.value})

    def _on_joints(self, sample: Joints) -> None:
        self._arrival = self.now()
        step = self._controller.update(sample, self._arrival)
        if step.setpoint is not None:
            self.publish(topics.SERVO_JP, step.setpoint)
        if step.pivot is not None:
            self.publish(topics.PIVOT, Stamped(sample.stamp, step.pivot))
        self._announce(step.status)
        for refusal in step.refusals:
            self.diagnostics.warn(f"refused a command: {refusal}")

    def _announce(self, status: ControlStatus | None) -> None:
        if status is None:
            return
        before, self._status = self._status, status
        self.publish(topics.CONTROL_STATUS, status)
        changed = before is None or (before.state, before.busy) != (status.state, status.busy)
        if self._state_period.due(status.stamp) or changed:
            self.publish(topics.OPERATING_STATE, status)
        if changed and status.state is FAULT:
            self.get_logger().error(f"fault: {status.reason}")
            self.diagnostics.report()
