import numpy as np

from eyecell.fusion.tip_fusion import TipFusion
from eyecell.geometry import frames, spatial
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.nodes.base import CellNode
from eyecell.nodes.diagnostics import Health
from eyecell.nodes.transforms import TF_PERIOD, broadcast
from eyecell.signals import Stamped
from eyecell.timing import Every
from eyecell.tool import load_tool


class TipFusionNode(CellNode):
    """Estimates the bent tip from kinematics and forces, with the stereo tip and OCT where there are any."""

    sections = ("tip_fusion", "tool", "microscope")

    def __init__(self) -> None:
        super().__init__("tip_fusion")
        self._shaft = load_tool(self.settings.tool).shaft
        self.advertise(topics.TIP_STATE, topics.TIP_POSE, topics.TF)
        self.subscribe(topics.FORCES, lambda forces: self._fusion.add_forces(forces))
        self.subscribe(topics.PIVOT, lambda pivot: self._fusion.add_pivot(pivot))
        self.subscribe(topics.STEREO_TIP, lambda tip: self._fusion.add_stereo(tip))
        self.subscribe(topics.OCT_NEEDLE, lambda needle: self._fusion.add_needle(needle))
        self.follow(topics.MEASURED_CP, self._on_unbent)
        self.start()

    def reset(self) -> None:
        self._fusion = TipFusion(self.settings.tip_fusion, self._shaft, self.settings.microscope.camera_pose())
        self._tf_period = Every(TF_PERIOD)
        self._has_forces = False

    def health(self) -> Health:
        return Health(warning="" if self._has_forces else "no fresh forces: the bend is not followed")

    def _on_unbent(self, unbent: Stamped[Array]) -> None:
        tip = self._fusion.update(unbent)
        self._has_forces = bool(np.isfinite(tip.sclera_force).all())
        self.publish(topics.TIP_STATE, tip)
        self.publish(topics.TIP_POSE, tip)
        if self._tf_period.due(tip.stamp):
            broadcast(
                self, tip.stamp, [(frames.WORLD, frames.TOOL_TIP, spatial.transform(tip.position, tip.unbent[:3, :3]))]
            )
