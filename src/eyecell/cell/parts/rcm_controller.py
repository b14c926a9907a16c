import numpy as np

from eyecell.cell.part import Health, Input, Part, Service
from eyecell.control.controller import RcmController
from eyecell.control.safety.supervisor import DISABLED, FAULT, REGISTER_PIVOT
from eyecell.core.timing import Every
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.drawings import Sphere
from eyecell.robots.catalogue import load_robot
from eyecell.signals import ControlStatus, Joints, Mode, Stamped

STATE_PERIOD = 0.5
"""CRTK clients subscribe late and ignore old stamps, so the state is repeated as well as latched."""
MODEL_PERIOD = 0.5
PIVOT_SHIFT = 50e-6
"""A pivot that has moved this far is stored again, m. SHER's moves at every step while it yields."""


class RcmControllerPart(Part):
    """Moves the arm freely, about the pivot, or along the shaft."""

    sections = ("rcm_controller", "robot")
    trigger = Input(topics.MEASURED_JS, "on_joints")
    inputs = (
        Input(topics.STATE_COMMAND, "controller.command_state"),
        Input(topics.MODE_COMMAND, "controller.command_mode"),
        Input(topics.SERVO_CV, "controller.servo", True, on_competing_publisher="controller.block_velocity_commands"),
        Input(topics.MOVE_CP, "controller.move"),
        Input(topics.JOY, "controller.add_joystick"),
        Input(topics.HANDLE_WRENCH, "controller.add_handle_wrench"),
        Input(topics.FIXTURE, "controller.set_fixture"),
        Input(topics.FORCES, "controller.surroundings.add_forces", polled=True),
        Input(topics.TIP_STATE, "controller.surroundings.add_tip", polled=True),
        Input(topics.RETINA_POSE, "controller.surroundings.add_retina", polled=True),
        Input(topics.LIMBUS, "controller.surroundings.add_limbus"),
        Input(topics.OCT_PATCH, "controller.surroundings.add_patch"),
        Input(topics.OCT_NEEDLE, "controller.surroundings.add_needle"),
        Input(topics.PROCEDURE_STATUS, "controller.procedure_watchdog.add", polled=True),
    )
    gives = (
        *(topics.SERVO_JP, topics.PIVOT, topics.CONTROL_STATUS, topics.OPERATING_STATE),
        *(topics.EYE_MARKER, topics.EYE_MODEL),
    )
    services = (
        Service("/robot/register_pivot", "controller.switch_mode", arguments=(REGISTER_PIVOT,)),
        Service("/robot/set_mode", "controller.switch_mode", "eyecell_ros/srv/SetMode"),
        Service("/robot/stop", "controller.stop"),
        Service("/robot/retract", "controller.retract"),
    )
    timers = ((0.1, "check_joint_timeout"),)
    side_inputs_reset, in_control_loop, watches_peers, simulated_time = False, True, True, "polled"

    def prepare(self) -> None:
        self.robot, simulated = load_robot(self.settings.robot), self.settings.devices.arm == "sim"
        self._memory = self.host.memory("pivot", "" if simulated else self.settings.robot.model_dump_json())

    def reset(self) -> None:
        devices, self._stored_pivot = self.settings.devices, self._memory.recall((3,))
        self.controller = RcmController(
            self.settings.rcm_controller,
            self.robot,
            devices.reject_frozen,
            self._stored_pivot,
            external=devices.controller == "external",
        )
        self._state_period, self._arrival = Every(STATE_PERIOD), 0.0
        self._model_period = Every(MODEL_PERIOD)
        self._status: ControlStatus | None = None

    def publish_latched(self) -> None:
        guard = self.settings.rcm_controller.guard
        self.publish(topics.EYE_MARKER, Sphere(0.0, np.array(guard.eye_centre, float), guard.eye_radius))

    def may_reset(self) -> bool:
        """Returns True when idle or after a simulator reset. If only the arm's clock jumped, the needle is still in."""
        idle = self._status is None or (self._status.state, self._status.mode) == (DISABLED, Mode.FREE)
        return idle or (self.host.has_simulated_clock and self.host.now() < self._arrival)

    def health(self) -> Health:
        if self._status is None:
            return Health()
        state, reason = self._status.state, self._status.reason
        return Health(reason if state is FAULT else "", reason, {"state": state.value, "mode": self._status.mode.value})

    def on_joints(self, sample: Joints) -> None:
        self._arrival = self.host.now()
        step = self.controller.update(sample, self._arrival)
        if step.setpoint is not None:
            self.publish(topics.SERVO_JP, step.setpoint)
        if step.pivot is not None:
            self.publish(topics.PIVOT, Stamped(sample.stamp, step.pivot))
        self._publish_status(step.status)
        if self.settings.rcm_controller.guard.eye_radius and self._model_period.due(sample.stamp):
            self.publish(topics.EYE_MODEL, self.controller.surroundings.surface.model(sample.stamp, step.pivot))
        for refusal in step.refusals:
            self.host.warn(f"refused a command: {refusal}")
        self._store_pivot(self.controller.pivot_to_store)

    def _store_pivot(self, pivot: Array | None) -> None:
        stored = self._stored_pivot
        if pivot is not stored and (pivot is None or stored is None or spatial.length(pivot - stored) > PIVOT_SHIFT):
            self._stored_pivot = pivot
            self._memory.store(pivot)

    def check_joint_timeout(self) -> None:
        if status := self.controller.check_joint_timeout(self.host.now()):
            self._publish_status(status)

    def _publish_status(self, status: ControlStatus) -> None:
        before, self._status = self._status, status
        self.publish(topics.CONTROL_STATUS, status)
        changed = before is None or (before.state, before.busy) != (status.state, status.busy)
        if self._state_period.due(status.stamp) or changed:
            self.publish(topics.OPERATING_STATE, status)
        if status.state is FAULT and (before is None or before.state is not FAULT):
            self.host.report_fault(status.reason)
