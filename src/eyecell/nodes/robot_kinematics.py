from std_msgs.msg import String

from eyecell.core.timing import Every
from eyecell.files.tool import load_tool
from eyecell.messages import topics
from eyecell.nodes.runtime.node import CellNode
from eyecell.nodes.runtime.transforms import TF_PERIOD, broadcast, broadcast_static
from eyecell.robots.catalogue import load_robot
from eyecell.robots.description import to_urdf
from eyecell.robots.robot import ordered_positions
from eyecell.signals import Joints, Stamped


class RobotKinematicsNode(CellNode):
    """Publishes the unbent tip, the robot's links and its URDF."""

    sections = ("robot", "tool")
    simulated_time, in_control_loop = "stamps", True

    def __init__(self) -> None:
        super().__init__("robot_kinematics")
        self._robot = load_robot(self.settings.robot)
        links = self._robot.links()
        self._moving = [link for link in links if link.joint != "fixed"]
        self._tf_period = Every(TF_PERIOD)
        self.advertise(topics.MEASURED_CP, topics.ROBOT_DESCRIPTION, topics.TF)
        urdf = to_urdf(self.settings.robot.name, links, load_tool(self.settings.tool))
        self.publish_message(topics.ROBOT_DESCRIPTION, String(data=urdf))
        broadcast_static(self, [(link.parent, link.name, link.pose()) for link in links if link.joint == "fixed"])
        self.follow(topics.MEASURED_JS, self._on_joints)
        self.start()

    def _on_joints(self, sample: Joints) -> None:
        joints = ordered_positions(self._robot, sample)
        self.publish(topics.MEASURED_CP, Stamped(sample.stamp, self._robot.tool_pose(joints)))
        if self._tf_period.due(sample.stamp):
            positions = self._robot.link_positions(joints)
            broadcast(
                self, sample.stamp, [(link.parent, link.name, link.pose(positions[link.name])) for link in self._moving]
            )
