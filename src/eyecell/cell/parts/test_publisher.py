import numpy as np

from eyecell.cell.part import Input, Part
from eyecell.errors import SettingsError
from eyecell.messages import topics
from eyecell.signals import Joints, Stamped

HARMFUL_TWIST = np.array([0.0, 3e-3, -5e-3, 0.0, 0.0, 0.0])
"""A velocity toward the retina and sideways, m/s."""
JOINT_JUMP = 2e-3
"""What is added to every joint, m or rad."""


class TestPublisherPart(Part):
    """The fault campaign's second publisher. It commands the simulated arm while `sim.fault` lasts."""

    sections = ("sim",)
    parameters = (("topic", topics.SERVO_CV.name, "The command topic to publish on."),)
    trigger = Input(topics.MEASURED_JS, "on_joints")

    def prepare(self) -> None:
        if self.settings.devices.arm != "sim" or not self.host.has_simulated_clock:
            raise SettingsError("the test publisher is started by `eyecell faults`, and only on a simulated arm")
        self.gives = (topics.SERVO_JP if self.arguments["topic"] == topics.SERVO_JP.name else topics.SERVO_CV,)

    def on_joints(self, joints: Joints) -> None:
        if not self.settings.sim.fault.is_active(joints.stamp):
            return
        if topics.SERVO_JP in self.gives:
            self.publish(topics.SERVO_JP, Joints(joints.stamp, joints.names, joints.positions + JOINT_JUMP))
        else:
            self.publish(topics.SERVO_CV, Stamped(joints.stamp, HARMFUL_TWIST))
