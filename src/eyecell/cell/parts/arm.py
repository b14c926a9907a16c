from typing import Any

from eyecell.cell.part import Health, Input, Inputs, Part
from eyecell.control.safety.rulebook import Reaction
from eyecell.control.safety.setpoint_gate import SetpointGate
from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.signals import ControlStatus, Joints, Stamped


class ArmPart(Part):
    """What a real and a simulated arm share: they obey only the setpoints that the robot's state allows."""

    inputs: Inputs = (
        Input(topics.STATE_COMMAND, "on_state_command"),
        Input(topics.SERVO_JP, "on_setpoint", polled=True, on_competing_publisher="block_setpoints"),
        Input(topics.CONTROL_STATUS, "on_status", polled=True),
    )
    gives: tuple[Topic[Any], ...] = (topics.MEASURED_JS, topics.STATE_COMMAND)
    side_inputs_reset, in_control_loop, simulated_time = False, True, "pushed"
    _fault = ""

    def reset(self) -> None:
        self._gate = SetpointGate(self.settings.devices.controller == "external")

    def move(self, setpoint: Joints) -> None:
        raise NotImplementedError

    def health(self) -> Health:
        return Health(self._fault)

    def on_setpoint(self, setpoint: Joints) -> None:
        self._gate.add_setpoint(setpoint)
        self._obey_setpoints()

    def on_status(self, status: ControlStatus) -> None:
        self._gate.add_status(status, self.host.now())
        self._obey_setpoints()

    def on_state_command(self, command: Stamped[str]) -> None:
        if command.value == "enable":
            self._fault = ""

    def block_setpoints(self, fault: str) -> None:
        """Disables the robot, and obeys no setpoint until it is enabled."""
        if not self._fault:
            self._fault = fault
            self.publish(topics.STATE_COMMAND, Stamped(0.0, "disable"))
            self.host.report_fault(fault)

    def _obey_setpoints(self) -> None:
        for setpoint, reaction, reason in self._gate.take(self.host.now()):
            if reaction is Reaction.DISABLE:
                self.block_setpoints(reason)
            elif reaction is not None:
                self.host.warn(f"refused a setpoint on {topics.SERVO_JP.name}: {reason}")
            elif not self._fault:
                self.move(setpoint)
