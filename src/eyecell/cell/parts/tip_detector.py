from typing import Any

from eyecell.cell.part import Health, Input, Part
from eyecell.cell.settings import CellSettings
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.signals import Camera, Stamped
from eyecell.vision.instruments.stereo_pairs import StereoPairs
from eyecell.vision.instruments.tip_follower import TipFollower
from eyecell.vision.tip_detector import in_focal_plane, tip_pixel_point


class TipDetectorPart(Part):
    """Finds the tip in the left image."""

    sections = ("tip_detector", "microscope", "scenario")
    trigger = Input(topics.LEFT_IMAGE, "on_left_image")
    gives: tuple[Topic[Any], ...] = (topics.TIP_PIXEL, topics.SEEN_TIP)
    niceness = 10

    @classmethod
    def variant(cls, settings: CellSettings) -> type[Part]:
        return StereoTipDetectorPart if settings.devices.stereo == "detector" else cls

    def reset(self) -> None:
        self._follower = TipFollower(self.settings.tip_detector, steering=bool(self.settings.chosen_scenario.steers_by))
        self._found = False

    def health(self) -> Health:
        return Health(values={"tip seen": self._found})

    def on_left_image(self, left: Stamped[Array]) -> None:
        if not self._follower.is_due(left.stamp):
            return
        tip = self._follower.update(left)
        self._found = tip is not None
        self.publish(topics.TIP_PIXEL, Stamped(left.stamp, tip_pixel_point(tip)))
        if tip is not None:
            seen = in_focal_plane(tip.pixel, left.value, self.settings.microscope)
            self.publish(topics.SEEN_TIP, Stamped(left.stamp, seen))


class StereoTipDetectorPart(TipDetectorPart):
    """Also triangulates the tip from each pair of images."""

    inputs = (
        Input(topics.LEFT_INFO, "on_left_info"),
        Input(topics.RIGHT_INFO, "on_right_info"),
        Input(topics.RIGHT_IMAGE, "on_right_image"),
    )
    gives = (topics.STEREO_TIP, *TipDetectorPart.gives)

    @classmethod
    def needs(cls) -> tuple[Topic[Any], ...]:
        return topics.LEFT_IMAGE, topics.LEFT_INFO, topics.RIGHT_IMAGE, topics.RIGHT_INFO

    def reset(self) -> None:
        super().reset()
        self._pairs = StereoPairs(self.settings.tip_detector)

    def on_left_info(self, camera: Camera) -> None:
        self._pairs.cameras[0] = camera

    def on_right_info(self, camera: Camera) -> None:
        self._pairs.cameras[1] = camera

    def on_left_image(self, left: Stamped[Array]) -> None:
        pair = self._pairs.add(False, left)
        self.waiting = pair is None
        super().on_left_image(left)
        if pair is not None:
            self._triangulate(*pair)

    def on_right_image(self, right: Stamped[Array]) -> None:
        if pair := self._pairs.add(True, right):
            self.waiting = False
            self._triangulate(*pair)

    def _triangulate(self, left: Stamped[Array], right: Stamped[Array]) -> None:
        tip = self._pairs.triangulate(left, right)
        self._found = tip is not None
        if tip is not None:
            self.publish(topics.STEREO_TIP, tip)
