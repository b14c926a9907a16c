from functools import partial
from pathlib import Path

from eyecell.cell.part import Health
from eyecell.devices.settings import is_live_camera
from eyecell.errors import InputError, SettingsError
from eyecell.files.footage import Footage, open_footage
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.cameras import LEFT, RIGHT, publish_frame
from eyecell.nodes.runtime.driver_node import DriverNode
from eyecell.nodes.runtime.node import CellNode
from eyecell.nodes.runtime.playback import Playback
from eyecell.signals import Stamped


class MicroscopeCameraNode(DriverNode):
    """Publishes images from devices, streams, videos or folders. Frames get the time they are read."""

    sections = ("microscope_camera", "microscope", "devices")

    def __init__(self) -> None:
        super().__init__("microscope_camera")
        devices = self.settings.devices
        if not devices.has_camera_driver:
            raise SettingsError("set devices.camera to a device, a stream, a video or a folder")
        self._sources = {False: devices.camera} | ({True: devices.right_camera} if devices.right_camera else {})
        self._footage: dict[bool, Footage] = {}
        self._ended = ""
        for right, source in self._sources.items():
            self.advertise(*(RIGHT if right else LEFT))
            if is_live_camera(source):
                self.poll_in_thread("camera", source, partial(self._publish_frame, right=right))
            else:
                self._open_footage(right)
        if self._footage:
            Playback(self, "camera", next(iter(self._footage.values())).rate, self._play_frames)

    def health(self) -> Health:
        return Health(self.problem, f"{self._ended} has ended" if self._ended else "")

    def _publish_frame(self, frame: Stamped[Array], right: bool) -> None:
        publish_frame(self.publish, self.settings.microscope, frame, right)

    def _open_footage(self, right: bool) -> None:
        self._footage[right] = open_footage(Path(self._sources[right]), self.settings.microscope_camera.rate)

    def _play_frames(self, now: float) -> bool:
        """Returns whether a left frame went out."""
        if not reader_is_ready(self):
            return False
        played = False
        for right, footage in self._footage.items():
            _, frame = next(footage.frames, (0.0, None))
            if isinstance(frame, InputError):
                self.diagnostics.warn(f"skipped a frame: {frame}")
            elif frame is not None:
                self._publish_frame(Stamped(now, frame), right)
                played = played or not right
            elif self.settings.microscope_camera.loop:
                self._open_footage(right)
            else:
                self._ended = self._sources[right]
        return played


def reader_is_ready(node: CellNode) -> bool:
    """Returns whether a scope's estimator has started. It may compile for a minute, while a recording would run out."""
    pose = {"mosaic": topics.MOSAIC_POSE.name, "dense_slam": topics.DENSE_POSE.name}.get(node.settings.scenario)
    return pose is None or node.count_publishers(pose) > 0
