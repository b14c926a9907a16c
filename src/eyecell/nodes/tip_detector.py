from collections import deque
from functools import partial

from eyecell.errors import InputError
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.nodes.base import CellNode
from eyecell.nodes.diagnostics import Health
from eyecell.signals import Camera, Stamped
from eyecell.timing import Every
from eyecell.vision.tip_detector import SIGHTING_PERIOD, detect_tip, sight_tip

SIDES = ((topics.LEFT_IMAGE, topics.LEFT_INFO), (topics.RIGHT_IMAGE, topics.RIGHT_INFO))


class TipDetectorNode(CellNode):
    """Finds the tip in the left image, and triangulates it from a stereo pair. A hidden tip gives no message."""

    sections = ("tip_detector", "microscope")

    def __init__(self) -> None:
        super().__init__("tip_detector")
        self._cameras: list[Camera | None] = [None, None]
        self.advertise(topics.SEEN_TIP)
        if self.settings.devices.stereo == "detector":
            self.advertise(topics.STEREO_TIP)
            for side, (image, info) in enumerate(SIDES):
                self.subscribe(info, partial(self._cameras.__setitem__, side))
                self.subscribe(image, partial(self._on_image, side))
            self.diagnostics.watch("a pair of images")
        else:
            self.follow(topics.LEFT_IMAGE, self._sight)
        self.start()

    def reset(self) -> None:
        self._frames: list[deque[Stamped[Array]]] = [deque(maxlen=3), deque(maxlen=3)]
        self._found, self._period = False, Every(SIGHTING_PERIOD)

    def health(self) -> Health:
        return Health(values={"tip seen": self._found})

    def _on_image(self, side: int, frame: Stamped[Array]) -> None:
        skew = self.settings.tip_detector.max_skew
        other = next((old for old in reversed(self._frames[1 - side]) if abs(old.stamp - frame.stamp) <= skew), None)
        if other is None:
            self._frames[side].append(frame)
            return
        self._frames[1 - side].clear()
        try:
            self._detect(*((other, frame) if side else (frame, other)))
        finally:
            self.acknowledge(frame.stamp)

    def _sight(self, left: Stamped[Array]) -> None:
        if self._period.due(left.stamp):
            seen = sight_tip(left.value, self.settings.microscope, self.settings.tip_detector)
            self._found = seen is not None
            if seen is not None:
                self.publish(topics.SEEN_TIP, Stamped(left.stamp, seen))

    def _detect(self, left: Stamped[Array], right: Stamped[Array]) -> None:
        self._sight(left)
        first, second = self._cameras
        if first is None or second is None:
            return
        if not (first.projection[0, 0] and second.projection[:2, 3].any()):
            raise InputError("the cameras are not calibrated as a stereo pair")
        tip = detect_tip(left.value, right.value, (first.projection, second.projection), self.settings.tip_detector)
        self._found = tip is not None
        if tip is not None:
            self.publish(topics.STEREO_TIP, Stamped(left.stamp, tip))
