from eyecell.cell.part import Input, Part
from eyecell.core.timing import Every
from eyecell.files.tool import load_tool
from eyecell.messages import topics
from eyecell.messages.drawings import TF_PERIOD, Transforms
from eyecell.robots.catalogue import load_robot
from eyecell.robots.description import to_urdf
from eyecell.robots.robot import ordered_positions
from eyecell.signals import Joints, Stamped


class RobotKinematicsPart(Part):
    """Publishes the unbent tip, the robot's links and its URDF."""

    sections = ("robot", "tool")
    trigger = Input(topics.MEASURED_JS, "on_joints")
    gives = (topics.MEASURED_CP, topics.ROBOT_DESCRIPTION, topics.TF, topics.TF_STATIC)
    in_control_loop = True

    def prepare(self) -> None:
        self._robot, self._tf_period = load_robot(self.settings.robot), Every(TF_PERIOD)
        self._links = self._robot.links()
        self._moving = [link for link in self._links if link.joint != "fixed"]

    def publish_latched(self) -> None:
        urdf = to_urdf(self.settings.robot.name, self._links, load_tool(self.settings.tool))
        fixed = [(link.parent, link.name, link.pose()) for link in self._links if link.joint == "fixed"]
        self.publish(topics.ROBOT_DESCRIPTION, urdf)
        self.publish(topics.TF_STATIC, Transforms(0.0, fixed))

    def on_joints(self, sample: Joints) -> None:
        joints = ordered_positions(self._robot, sample)
        self.publish(topics.MEASURED_CP, Stamped(sample.stamp, self._robot.tool_pose(joints)))
        if self._tf_period.due(sample.stamp) and self.host.has_listeners(topics.TF):
            positions = self._robot.link_positions(joints)
            edges = [(link.parent, link.name, link.pose(positions[link.name])) for link in self._moving]
            self.publish(topics.TF, Transforms(sample.stamp, edges))
