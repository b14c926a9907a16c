from pathlib import Path

from eyecell.devices.footage import open_camera, open_footage
from eyecell.devices.settings import is_live_camera
from eyecell.errors import InputError, SettingsError
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.nodes.base import CellNode
from eyecell.nodes.diagnostics import Health
from eyecell.signals import Stamped


class MicroscopeCameraNode(CellNode):
    """Publishes the left image from a device, a stream, a video or a folder. Frames get the time they are read."""

    sections = ("microscope_camera", "microscope", "devices")

    def __init__(self) -> None:
        super().__init__("microscope_camera")
        self._source, self._ended = self.settings.devices.camera, False
        self.advertise(topics.LEFT_IMAGE, topics.LEFT_INFO)
        if not self.settings.devices.has_camera_driver:
            raise SettingsError("set devices.camera to a device, a stream, a video or a folder")
        if is_live_camera(self._source):
            camera = open_camera(self._source)
            self.repeat_in_thread(lambda: self._publish_frame(next(camera)))
        else:
            self._open_footage()
            self.create_timer(1 / self._footage.rate, self._play_frame)
        self.start()

    def health(self) -> Health:
        return Health(warning=f"{self._source} has ended" if self._ended else "")

    def _open_footage(self) -> None:
        self._footage = open_footage(Path(self._source), self.settings.microscope_camera.rate)

    def _play_frame(self) -> None:
        _, frame = next(self._footage.frames, (0.0, None))
        if isinstance(frame, InputError):
            self.diagnostics.warn(f"skipped a frame: {frame}")
        elif frame is not None:
            self._publish_frame(frame)
        elif self.settings.microscope_camera.loop:
            self._open_footage()
        else:
            self._ended = True

    def _publish_frame(self, image: Array) -> None:
        publish_frame(self, Stamped(self.now(), image))


def publish_frame(node: CellNode, frame: Stamped[Array]) -> None:
    """The image and its camera info, as the simulator publishes them too."""
    node.publish(topics.LEFT_INFO, Stamped(frame.stamp, node.settings.microscope.intrinsics(*frame.value.shape[1::-1])))
    node.publish(topics.LEFT_IMAGE, frame)
