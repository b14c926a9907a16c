from typing import Any

from eyecell.cell.part import Health, Input, Part
from eyecell.core.repeats import FreezeDetector
from eyecell.files.tool import load_tool
from eyecell.geometry import frames
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.drawings import Transforms
from eyecell.messages.topics import Topic
from eyecell.signals import Stamped
from eyecell.vision.trocar.follower import TrocarFollower
from eyecell.vision.trocar.locator import TrocarLocator


class TrocarDetectorPart(Part):
    """Publishes the trocar and the limbus in the robot's own coordinates, while the tool is outside the eye."""

    sections = ("trocar_detector", "wide_camera", "tool")
    trigger = Input(topics.WIDE_IMAGE, "on_pair")
    inputs = (Input(topics.MEASURED_CP, "follower.add_pose", polled=True),)
    gives = (topics.TROCAR, topics.LIMBUS, topics.TF_STATIC)
    niceness = 10

    @classmethod
    def needs(cls) -> tuple[Topic[Any], ...]:
        return topics.WIDE_IMAGE, topics.MEASURED_CP

    def prepare(self) -> None:
        settings = self.settings
        self._locator = TrocarLocator(settings.trocar_detector, settings.wide_camera, load_tool(settings.tool))

    def reset(self) -> None:
        self.follower = TrocarFollower(self._locator)
        # Always on: with a frozen image, the trocar would seem to move along with the tool.
        self._freeze = FreezeDetector(True)
        self.doubt = "no image has come"
        """Why the last pair gave no trocar, or nothing."""

    def publish_latched(self) -> None:
        edge = frames.WORLD, frames.WIDE_OPTICAL, self.settings.wide_camera.pose()
        self.publish(topics.TF_STATIC, Transforms(0.0, [edge]))

    def wants(self, topic: Topic[Any]) -> bool:
        return topic is not topics.WIDE_IMAGE or not self.follower.is_inside

    def health(self) -> Health:
        return Health(values={"trocar": "the tool is inside" if self.follower.is_inside else self.doubt or "seen"})

    def on_pair(self, pair: Stamped[Array]) -> None:
        if self.follower.is_inside:
            return
        self.doubt = "the image is not usable"
        self._freeze.check(pair.value)
        sighting = self.follower.update(pair)
        self.doubt = sighting.doubt
        # The limbus goes first, so that a reader who acts on the trocar has both.
        for topic, point in ((topics.LIMBUS, sighting.limbus), (topics.TROCAR, sighting.trocar)):
            if point is not None:
                self.publish(topic, Stamped(pair.stamp, point))
