from eyecell.geometry import frames
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.nodes.base import CellNode
from eyecell.nodes.diagnostics import Health
from eyecell.nodes.transforms import broadcast, broadcast_static
from eyecell.signals import Stamped
from eyecell.timing import Every
from eyecell.vision.slam import VesselSlam, warm_up


class VesselSlamNode(CellNode):
    """Maps the retina's vessels and tracks the retina in the left image."""

    sections = ("vessel_slam", "microscope")

    def __init__(self) -> None:
        super().__init__("vessel_slam")
        warm_up()
        microscope = self.settings.microscope
        broadcast_static(
            self,
            [
                (frames.WORLD, frames.MICROSCOPE, microscope.pose()),
                (frames.MICROSCOPE, frames.LEFT_OPTICAL, microscope.optical_pose()),
            ],
        )
        self.advertise(topics.RETINA_POSE, topics.RETINA_MAP, topics.TF)
        self.follow(topics.LEFT_IMAGE, self._on_frame)
        self.start()

    def reset(self) -> None:
        self._slam = VesselSlam(self.settings.vessel_slam, self.settings.microscope)
        self._map_period = Every(1.0)
        self._match = 0.0

    def health(self) -> Health:
        return Health(warning="" if self._match else "lost", values={"match": f"{self._match:.2f}"})

    def _on_frame(self, frame: Stamped[Array]) -> None:
        retina = self._slam.update(frame)
        self._match = retina.match
        self.publish(topics.RETINA_POSE, retina)
        if retina.tracking:
            broadcast(self, frame.stamp, [(frames.WORLD, frames.RETINA, retina.pose)])
            if self._map_period.due(frame.stamp):
                self.publish(topics.RETINA_MAP, self._slam.vessel_map(frame.stamp))
