import math
import time

import numpy as np

from eyecell.fusion.tip_fusion import TipFusion
from eyecell.geometry import frames, spatial
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.nodes.base import CellNode
from eyecell.nodes.diagnostics import Health
from eyecell.nodes.transforms import TF_PERIOD, broadcast
from eyecell.signals import Stamped, ToolForces
from eyecell.timing import Every
from eyecell.tool import load_tool

PATIENCE = 0.008
"""For which a kinematics sample waits for a batch of forces that is due before it, s."""


class TipFusionNode(CellNode):
    """Estimates the bent tip from kinematics and forces, with the stereo tip and OCT where there are any."""

    sections = ("tip_fusion", "tool", "microscope")
    simulated_time, in_control_loop = "stamps", True

    def __init__(self) -> None:
        super().__init__("tip_fusion")
        self._shaft = load_tool(self.settings.tool).shaft
        self.advertise(topics.TIP_STATE, topics.TIP_POSE, topics.TF)
        (self.gather if self.lockstep else self.subscribe)(topics.FORCES, self._on_forces)
        self.gather(topics.PIVOT, lambda pivot: self._fusion.add_pivot(pivot))
        self.subscribe(topics.STEREO_TIP, lambda tip: self._fusion.add_stereo(tip))
        self.subscribe(topics.OCT_NEEDLE, lambda needle: self._fusion.add_needle(needle))
        self.follow(topics.MEASURED_CP, self._on_unbent)
        self.start()

    def reset(self) -> None:
        self._fusion = TipFusion(self.settings.tip_fusion, self._shaft, self.settings.microscope.camera_pose())
        self._tf_period = Every(TF_PERIOD)
        self._has_forces, self._forces_due, self._deadline = False, math.inf, math.inf
        self._waiting: Stamped[Array] | None = None

    def health(self) -> Health:
        return Health(warning="" if self._has_forces else "no fresh forces: the bend is not followed")

    def attend(self) -> float:
        if time.monotonic() >= self._deadline:
            self._forces_due = math.inf
            self._step_waiting()
        return self._deadline - time.monotonic()

    def _on_forces(self, forces: ToolForces) -> None:
        self._fusion.add_forces(forces)
        first, last = forces.stamps[[0, -1]].tolist()
        self._forces_due = last + (last - first) * len(forces.stamps) / max(len(forces.stamps) - 1, 1)
        if self._waiting is not None and self._forces_due > self._waiting.stamp + 1e-4:
            self._step_waiting()

    def _on_unbent(self, unbent: Stamped[Array]) -> None:
        self._step_waiting()
        awaits_forces = not self.lockstep and self._has_forces and self._forces_due <= unbent.stamp + 1e-4
        if awaits_forces and math.isfinite(unbent.value.sum()):
            self._waiting, self._deadline = unbent, time.monotonic() + PATIENCE
        else:
            self._step(unbent)

    def _step_waiting(self) -> None:
        unbent, self._waiting, self._deadline = self._waiting, None, math.inf
        if unbent is not None:
            self._step(unbent)

    def _step(self, unbent: Stamped[Array]) -> None:
        tip = self._fusion.update(unbent)
        self._has_forces = bool(np.isfinite(tip.sclera_force).all())
        self.publish(topics.TIP_STATE, tip)
        self.publish(topics.TIP_POSE, tip)
        if self._tf_period.due(tip.stamp):
            broadcast(
                self, tip.stamp, [(frames.WORLD, frames.TOOL_TIP, spatial.transform(tip.position, tip.unbent[:3, :3]))]
            )
