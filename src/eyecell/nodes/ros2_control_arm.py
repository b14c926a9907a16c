import math
import time
from typing import Any

from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from eyecell.cell.part import Health
from eyecell.errors import InputError
from eyecell.messages import fields, topics
from eyecell.nodes.runtime.part_node import PartNode
from eyecell.robots.robot import named_positions

SILENCE = 0.5
"""The silence of the joint states after which diagnostics report it, s."""


class Ros2ControlArmNode(PartNode):
    """Joins the cell to a joint state broadcaster and a forward position controller."""

    def __init__(self) -> None:
        super().__init__("ros2_control_arm")
        settings = self.settings.ros2_control
        self._names = settings.names_for(self.part.robot.joint_names)
        self._last_sample = -math.inf
        self._commands = self.create_publisher(Float64MultiArray, settings.commands, 1)
        self.create_subscription(JointState, settings.joint_states, self._on_joints, qos_profile_sensor_data)
        if self.settings.sim.duration:
            self.every(self.settings.sim.duration, self.finish)
        self.get_logger().info(f"waiting for joint states on {settings.joint_states}")

    def health(self) -> Health:
        settings = self.settings.ros2_control
        silent = time.monotonic() - self._last_sample > SILENCE
        return Health(
            error=f"no joint states on {settings.joint_states}" if silent else self.part.health().error,
            warning="" if self._commands.get_subscription_count() else f"no controller listens on {settings.commands}",
            values={"following": self.part.side.following},
        )

    def _on_joints(self, message: Any) -> None:
        if set(message.name).isdisjoint(self._names):
            return  # Another robot's, on the same topic.
        try:
            measured = named_positions(self._names, topics.MEASURED_JS.decode(message))
        except InputError as error:
            self.diagnostics.warn(f"dropped a joint state: {error}")
            return
        self.take_polled()
        self._last_sample = time.monotonic()
        if (target := self.part.side.step(measured, self._last_sample)) is not None:
            self._commands.publish(Float64MultiArray(data=fields.doubles(target)))
        self.part.publish_joints(measured)
