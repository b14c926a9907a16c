import time

from eyecell.cell.parts.arm import ArmPart
from eyecell.control.safety.arm_side import ArmSide
from eyecell.core.timing import Every
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.robots.catalogue import load_robot
from eyecell.robots.robot import ordered_positions
from eyecell.signals import Joints


class Ros2ControlArmPart(ArmPart):
    """The cell's side of a real arm. Its node reads the arm's joints, and sends the targets of `side` to it."""

    sections = ("ros2_control", "robot")

    def prepare(self) -> None:
        self.robot, self._period = load_robot(self.settings.robot), Every(1 / self.settings.ros2_control.rate)
        self.side = ArmSide(self.robot, self.settings.ros2_control.watchdog)

    def move(self, setpoint: Joints) -> None:
        self.side.command(ordered_positions(self.robot, setpoint), time.monotonic())

    def publish_joints(self, measured: Array) -> None:
        """Publishes a sample stamped by the cell's clock, so the robot's computer need not be synchronised."""
        if self._period.due(now := self.host.now()):
            self.publish(topics.MEASURED_JS, Joints(now, self.robot.joint_names, measured))
