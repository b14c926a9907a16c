import math
import time
from typing import Any

from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from eyecell.control.safety.arm_side import ArmSide
from eyecell.core.timing import Every
from eyecell.errors import InputError
from eyecell.messages import fields, topics
from eyecell.nodes.runtime.competing_publishers import ArmGate
from eyecell.nodes.runtime.diagnostics import Health
from eyecell.nodes.runtime.node import CellNode
from eyecell.robots.catalogue import load_robot
from eyecell.robots.robot import named_positions, ordered_positions
from eyecell.signals import Joints

SILENCE = 0.5
"""Of the joint states, after which diagnostics report it, s."""


class Ros2ControlArmNode(CellNode):
    """Joins the cell to a joint state broadcaster and a forward position controller."""

    sections = ("ros2_control", "robot")
    in_control_loop = True

    def __init__(self) -> None:
        super().__init__("ros2_control_arm")
        settings = self.settings.ros2_control
        self._robot = load_robot(self.settings.robot)
        self._names = settings.names_for(self._robot.joint_names)
        self._side, self._period = ArmSide(self._robot, settings.watchdog), Every(1 / settings.rate)
        self._started, self._heard = time.monotonic(), -math.inf
        self._commands = self.create_publisher(Float64MultiArray, settings.commands, 1)
        self.advertise(topics.MEASURED_JS)
        self.create_subscription(JointState, settings.joint_states, self._on_joints, qos_profile_sensor_data)
        self._gate = ArmGate(self, self._on_setpoint)
        if self.settings.sim.duration:
            self.every(0.1, self._end_in_time)
        self.start()
        self.get_logger().info(f"waiting for joint states on {settings.joint_states}")

    def health(self) -> Health:
        settings = self.settings.ros2_control
        silent = time.monotonic() - self._heard > SILENCE
        return Health(
            error=f"no joint states on {settings.joint_states}" if silent else self._gate.fault,
            warning="" if self._commands.get_subscription_count() else f"no controller listens on {settings.commands}",
            values={"following": self._side.following},
        )

    def _on_setpoint(self, setpoint: Joints) -> None:
        self._side.command(ordered_positions(self._robot, setpoint), time.monotonic())

    def _on_joints(self, message: Any) -> None:
        if set(message.name).isdisjoint(self._names):
            return  # Another robot's, on the same topic.
        try:
            measured = named_positions(self._names, topics.MEASURED_JS.decode(message))
        except InputError as error:
            self.diagnostics.warn(f"dropped a joint state: {error}")
            return
        self.catch_up()
        self._heard = time.monotonic()
        if (target := self._side.step(measured, self._heard)) is not None:
            self._commands.publish(Float64MultiArray(data=fields.doubles(target)))
        # The cell's one clock stamps the sample, so the robot's computer need not be synchronised with it.
        if self._period.due(now := self.now()):
            self.publish(topics.MEASURED_JS, Joints(now, self._robot.joint_names, measured))

    def _end_in_time(self) -> None:
        self.finished = time.monotonic() - self._started > self.settings.sim.duration
