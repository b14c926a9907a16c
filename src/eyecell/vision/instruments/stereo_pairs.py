"""Pairs left and right frames by their stamps, and finds the tip in each pair."""

from collections import deque

from eyecell.errors import InputError
from eyecell.geometry.spatial import Array
from eyecell.signals import Camera, Stamped
from eyecell.vision.settings import TipDetectorSettings
from eyecell.vision.tip_detector import detect_tip


class StereoPairs:
    def __init__(self, settings: TipDetectorSettings) -> None:
        self._settings = settings
        self._frames: list[deque[Stamped[Array]]] = [deque(maxlen=3), deque(maxlen=3)]
        self.cameras: list[Camera | None] = [None, None]
        """The left and the right camera, or None while its calibration is unknown."""

    def add(self, right: bool, frame: Stamped[Array]) -> tuple[Stamped[Array], Stamped[Array]] | None:
        """Stores a frame, and returns the left and the right frame if it completes a pair."""
        others = self._frames[not right]
        other = next((old for old in reversed(others) if abs(old.stamp - frame.stamp) <= self._settings.max_skew), None)
        if other is None:
            self._frames[right].append(frame)
            return None
        others.clear()
        return (other, frame) if right else (frame, other)

    def triangulate(self, left: Stamped[Array], right: Stamped[Array]) -> Stamped[Array] | None:
        """Returns the tip in the left camera's frame, or None while the tip is hidden or a camera is unknown."""
        first, second = self.cameras
        if first is None or second is None:
            return None
        if not (first.projection[0, 0] and second.projection[:2, 3].any()):
            raise InputError("the cameras are not calibrated as a stereo pair")
        tip = detect_tip(left.value, right.value, (first.projection, second.projection), self._settings)
        return None if tip is None else Stamped(left.stamp, tip)
