from pathlib import Path

from eyecell_ros.srv import LoadMap, SaveMap
from std_srvs.srv import Trigger

from eyecell.core.repeats import FreezeDetector
from eyecell.core.resources import expand_home
from eyecell.errors import InputError
from eyecell.geometry import frames
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.fields import Message
from eyecell.nodes.runtime.diagnostics import Health
from eyecell.nodes.runtime.node import CellNode
from eyecell.nodes.runtime.scheduling import background_thread
from eyecell.nodes.runtime.transforms import broadcast, broadcast_static
from eyecell.signals import RetinaPose, Stamped, VesselLines
from eyecell.vision.instruments.segmentation import segment_frame
from eyecell.vision.map_reader import MapReader, Reading, read_vessels
from eyecell.vision.overlay import draw_overlay, with_segmentation
from eyecell.vision.slam import VesselSlam, warm_up
from eyecell.vision.tip_detector import locate_tip


class VesselSlamNode(CellNode):
    """Maps the retina's vessels and tracks the retina in the left image."""

    sections = ("vessel_slam", "microscope", "tip_detector")
    simulated_time, niceness = "stamps", 2

    def __init__(self) -> None:
        super().__init__("vessel_slam")
        warm_up(reading=True)
        self._thread = background_thread(10)
        microscope = self.settings.microscope
        broadcast_static(
            self,
            [
                (frames.WORLD, frames.MICROSCOPE, microscope.pose()),
                (frames.MICROSCOPE, frames.LEFT_OPTICAL, microscope.optical_pose()),
            ],
        )
        self.advertise(topics.RETINA_POSE, topics.RETINA_MAP, topics.RETINA_VESSELS, topics.RETINA_OVERLAY, topics.TF)
        self.follow(topics.LEFT_IMAGE, self._on_frame)
        self.offer(SaveMap, "/retina/save_map", lambda request: self._slam.save(_path(request), request.overwrite))
        self.offer(LoadMap, "/retina/load_map", lambda request: self._replace_map(_path(request)))
        self.offer(Trigger, "/retina/reset_map", lambda _: self._replace_map(None))
        if not self.lockstep:
            self.every(0.05, lambda: self._publish_map(self._reader.take_finished()))
        self.start()

    def reset(self) -> None:
        self._slam = VesselSlam(self.settings.vessel_slam, self.settings.microscope, self.diagnostics.warn)
        self._reader = MapReader(self._slam, self._thread)
        self._lines = VesselLines(0.0, [])
        self._match = 0.0
        self._repeats = FreezeDetector(self.settings.devices.reject_frozen)

    def health(self) -> Health:
        return Health(warning="" if self._match else "lost", values={"match": f"{self._match:.2f}"})

    def _on_frame(self, frame: Stamped[Array]) -> None:
        self._repeats.check(frame.value)
        retina = self._slam.update(frame)
        self._match = retina.match
        self.publish(topics.RETINA_POSE, retina)
        if retina.tracking:
            broadcast(self, frame.stamp, [(frames.WORLD, frames.RETINA, retina.pose)])
            self._reader.begin(frame.stamp)
        self._publish_map(self._reader.take_due(frame.stamp) if self.lockstep else None)
        if self.has_listeners(topics.RETINA_OVERLAY):
            self._publish_overlay(frame, retina)

    def _publish_overlay(self, frame: Stamped[Array], retina: RetinaPose) -> None:
        segmentation = segment_frame(frame.value)
        tip = locate_tip(frame.value, self.settings.tip_detector, segmentation)
        retina_from_first = self.settings.microscope.plane_from_image(*self._slam.first_size)
        overlay = draw_overlay(frame.value, retina, self._lines, retina_from_first)
        overlay = with_segmentation(overlay, segmentation, None if tip is None else tip.pixel)
        self.publish(topics.RETINA_OVERLAY, Stamped(frame.stamp, overlay))

    def _replace_map(self, path: Path | None) -> None:
        """The latched topics must not go on showing the old map."""
        if path is None:
            self._slam.reset()
        else:
            self._slam.load(path)
        self._reader = MapReader(self._slam, self._thread)
        self._publish_map(self._thread.submit(read_vessels, self._slam, self._lines.stamp).result())

    def _publish_map(self, reading: Reading | None) -> None:
        if reading is not None:
            self._lines = reading[1]
            self.publish(topics.RETINA_MAP, reading[0])
            self.publish(topics.RETINA_VESSELS, self._lines)


def _path(request: Message) -> Path:
    if not request.path:
        raise InputError("the request names no file")
    return expand_home(request.path)
