from functools import partial

from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.nodes.runtime.diagnostics import Health
from eyecell.nodes.runtime.node import CellNode
from eyecell.signals import Camera, Stamped
from eyecell.vision.instruments.stereo_pairs import StereoPairs
from eyecell.vision.instruments.tip_follower import TipFollower
from eyecell.vision.tip_detector import as_point, in_focal_plane

SIDES = ((topics.LEFT_IMAGE, topics.LEFT_INFO), (topics.RIGHT_IMAGE, topics.RIGHT_INFO))


class TipDetectorNode(CellNode):
    """Finds the tip in the left image, and triangulates it from a stereo pair."""

    sections = ("tip_detector", "microscope", "scenario")
    simulated_time, niceness = "stamps", 10

    def __init__(self) -> None:
        super().__init__("tip_detector")
        self.advertise(topics.SEEN_TIP, topics.TIP_PIXEL)
        if self.settings.devices.stereo == "detector":
            self.advertise(topics.STEREO_TIP)
            for side, (image, info) in enumerate(SIDES):
                self.subscribe(info, partial(self._on_camera, side))
                self.subscribe(image, partial(self._on_image, side))
            self.diagnostics.watch("a pair of images")
        else:
            self.follow(topics.LEFT_IMAGE, self._sight)
        self.start()

    def reset(self) -> None:
        self._pairs = StereoPairs(self.settings.tip_detector)
        self._follower = TipFollower(self.settings.tip_detector, steering=bool(self.settings.chosen_scenario.steers_by))
        self._found = False

    def health(self) -> Health:
        return Health(values={"tip seen": self._found})

    def _on_camera(self, side: int, camera: Camera) -> None:
        self._pairs.cameras[side] = camera

    def _on_image(self, side: int, frame: Stamped[Array]) -> None:
        if (pair := self._pairs.add(bool(side), frame)) is None:
            return
        try:
            self._sight(pair[0])
            tip = self._pairs.triangulate(*pair)
            self._found = tip is not None
            if tip is not None:
                self.publish(topics.STEREO_TIP, tip)
        finally:
            self.acknowledge(frame.stamp)

    def _sight(self, left: Stamped[Array]) -> None:
        if not self._follower.is_due(left.stamp):
            return
        tip = self._follower.update(left)
        self._found = tip is not None
        self.publish(topics.TIP_PIXEL, Stamped(left.stamp, as_point(tip)))
        if tip is not None:
            seen = in_focal_plane(tip.pixel, left.value, self.settings.microscope)
            self.publish(topics.SEEN_TIP, Stamped(left.stamp, seen))
