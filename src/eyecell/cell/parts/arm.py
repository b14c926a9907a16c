from typing import Any

from eyecell.cell.part import Health, Input, Inputs, Part
from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.signals import Joints, Stamped


class ArmPart(Part):
    """What a real and a simulated arm share. Setpoints from two publishers disable the robot until it is enabled."""

    inputs: Inputs = (
        Input(topics.STATE_COMMAND, "on_state_command"),
        Input(topics.SERVO_JP, "on_setpoint", polled=True, on_competing_publisher="block_setpoints"),
    )
    gives: tuple[Topic[Any], ...] = (topics.MEASURED_JS, topics.STATE_COMMAND)
    in_control_loop, simulated_time = True, "pushed"
    _fault = ""

    def move(self, setpoint: Joints) -> None:
        raise NotImplementedError

    def health(self) -> Health:
        return Health(self._fault)

    def on_setpoint(self, setpoint: Joints) -> None:
        if not self._fault:
            self.move(setpoint)

    def on_state_command(self, command: Stamped[str]) -> None:
        if command.value == "enable":
            self._fault = ""

    def block_setpoints(self, fault: str) -> None:
        if not self._fault:
            self._fault = fault
            self.publish(topics.STATE_COMMAND, Stamped(0.0, "disable"))
            self.host.report_fault(fault)
