"""A live camera or stream, through OpenCV."""

from collections.abc import Callable, Iterator

import cv2

from eyecell.errors import DeviceError
from eyecell.geometry.spatial import Array
from eyecell.signals import Stamped


class CameraDriver:
    """Stamps each frame with the time at which it was read."""

    problem = ""

    def __init__(self, source: str, now: Callable[[], float]) -> None:
        self._frames, self._now = open_camera(source), now

    def poll(self) -> Stamped[Array]:
        image = next(self._frames)
        return Stamped(self._now(), image)

    def close(self) -> None:
        self._frames = iter(())  # OpenCV releases a device when nothing refers to it.


def open_camera(source: str) -> Iterator[Array]:
    """Opens a device by its number or path, or a stream by its URL. Raises DeviceError when the frames stop."""
    capture = cv2.VideoCapture(int(source) if source.isdecimal() else source)
    if not capture.isOpened():
        raise DeviceError(f"cannot open the camera {source}")
    return _live_frames(capture, source)


def _live_frames(capture: cv2.VideoCapture, source: str) -> Iterator[Array]:
    while (image := capture.read()[1]) is not None:
        yield image
    raise DeviceError(f"the camera {source} stopped sending frames")
