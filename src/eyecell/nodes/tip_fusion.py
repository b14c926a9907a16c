import math
import time

from eyecell.core.timing import Every
from eyecell.files.tool import load_tool
from eyecell.fusion.tip_fusion import TipFusion
from eyecell.geometry import frames, spatial
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.nodes.runtime.diagnostics import Health
from eyecell.nodes.runtime.node import CellNode
from eyecell.nodes.runtime.transforms import TF_PERIOD, broadcast
from eyecell.signals import Stamped, ToolForces

PATIENCE, LOCKSTEP_PATIENCE = 0.008, 1.5
"""Real time for which a kinematics sample waits for a batch of forces that is due before it, s."""
STEP = 0.005


class TipFusionNode(CellNode):
    """Estimates the bent tip from kinematics and forces, with the stereo tip and OCT where there are any."""

    sections = ("tip_fusion", "tool", "microscope")
    simulated_time, in_control_loop = "stamps", True

    def __init__(self) -> None:
        super().__init__("tip_fusion")
        self._shaft = load_tool(self.settings.tool).shaft
        self._patience = LOCKSTEP_PATIENCE if self.lockstep and self.settings.devices.fbg == "sim" else PATIENCE
        self.advertise(topics.TIP_STATE, topics.TIP_POSE, topics.TF)
        self.subscribe(topics.FORCES, self._on_forces)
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
        first, last = float(forces.stamps[0]), forces.stamp
        self._forces_due = last + (last - first) * len(forces.stamps) / max(len(forces.stamps) - 1, 1)
        if self._waiting is not None and not self._awaits_forces(self._waiting):
            self._step_waiting()

    def _on_unbent(self, unbent: Stamped[Array]) -> None:
        self._step_waiting()
        if self._awaits_forces(unbent) and math.isfinite(sum(unbent.value.flat)):
            self._waiting, self._deadline = unbent, time.monotonic() + self._patience
        else:
            self._step(unbent)

    def _awaits_forces(self, unbent: Stamped[Array]) -> bool:
        """Only those of this very step. A stream that is further behind has a latency that no waiting makes up."""
        return -1e-4 <= unbent.stamp - self._forces_due < STEP

    def _step_waiting(self) -> None:
        unbent, self._waiting, self._deadline = self._waiting, None, math.inf
        if unbent is not None:
            self._step(unbent)
            self.acknowledge(unbent.stamp)

    def acknowledge(self, stamp: float) -> None:
        if self._waiting is None:
            super().acknowledge(stamp)

    def _step(self, unbent: Stamped[Array]) -> None:
        tip = self._fusion.update(unbent)
        self._has_forces = not math.isnan(tip.sclera_force[0])
        self.publish(topics.TIP_STATE, tip)
        self.publish(topics.TIP_POSE, tip)
        if self._tf_period.due(tip.stamp):
            broadcast(
                self, tip.stamp, [(frames.WORLD, frames.TOOL_TIP, spatial.transform(tip.position, tip.unbent[:3, :3]))]
            )
