import numpy as np

from eyecell.errors import SettingsError
from eyecell.messages import topics
from eyecell.nodes.runtime.node import CellNode
from eyecell.signals import Joints, Stamped

PLUNGE = np.array([0.0, 3e-3, -5e-3, 0.0, 0.0, 0.0])
"""Toward the retina and aside, m/s."""
LUNGE = 2e-3
"""Of every joint, m or rad."""


class TestPublisherNode(CellNode):
    """The fault campaign's second publisher. It commands the simulated arm while `sim.fault` lasts."""

    sections = ("sim",)
    wiring = {"topic": (topics.SERVO_CV.name, "The command topic to publish on.")}  # noqa: RUF012

    def __init__(self) -> None:
        super().__init__("test_publisher")
        if self.settings.devices.arm != "sim" or not self.peers:
            raise SettingsError("the test publisher is started by `eyecell faults`, and only on a simulated arm")
        self._on_setpoints = self.get_parameter("topic").value == topics.SERVO_JP.name
        self.advertise(topics.SERVO_JP if self._on_setpoints else topics.SERVO_CV)
        self.follow(topics.MEASURED_JS, self._on_joints)
        self.start()

    def _on_joints(self, joints: Joints) -> None:
        if not self.settings.sim.fault.lasts(joints.stamp):
            return
        if self._on_setpoints:
            self.publish(topics.SERVO_JP, Joints(joints.stamp, joints.names, joints.positions + LUNGE))
        else:
            self.publish(topics.SERVO_CV, Stamped(joints.stamp, PLUNGE))
