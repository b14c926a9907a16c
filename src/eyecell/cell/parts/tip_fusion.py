import math

from eyecell.cell.part import Health, Input, Part
from eyecell.core.timing import Every
from eyecell.files.tool import load_tool
from eyecell.fusion.tip_fusion import TipFusion
from eyecell.geometry import frames, spatial
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.drawings import TF_PERIOD, Transforms
from eyecell.signals import Stamped, ToolForces

TIMEOUT, LOCKSTEP_TIMEOUT = 0.008, 1.5
"""The real time for which a kinematics sample waits for a batch of forces that is due before it, s."""
HALF_STEP = 0.005


class TipFusionPart(Part):
    """Estimates the bent tip from kinematics and forces, with the stereo tip and OCT where there are any."""

    sections = ("tip_fusion", "tool", "microscope", "scenario")
    trigger = Input(topics.MEASURED_CP, "on_unbent_tip")
    inputs = (
        Input(topics.FORCES, "on_forces"),
        Input(topics.PIVOT, "fusion.add_pivot", polled=True),
        Input(topics.STEREO_TIP, "fusion.add_stereo"),
        Input(topics.OCT_NEEDLE, "fusion.add_needle"),
    )
    gives = (topics.TIP_STATE, topics.TIP_POSE, topics.TF)
    in_control_loop = True

    def prepare(self) -> None:
        self._shaft = load_tool(self.settings.tool).shaft
        self.wait_timeout = LOCKSTEP_TIMEOUT if self.host.lockstep and self.settings.devices.fbg == "sim" else TIMEOUT

    def reset(self) -> None:
        own, steers_by = self.settings.tip_fusion, self.settings.chosen_scenario.steers_by
        settings = own.in_an_eye() if "oct" in steers_by else own
        self.fusion = TipFusion(settings, self._shaft, self.settings.microscope.camera_pose())
        self._tf_period = Every(TF_PERIOD)
        self._has_forces, self._forces_due, self.waiting = False, math.inf, False

    def health(self) -> Health:
        return Health(warning="" if self._has_forces else "no fresh forces: the bend is not followed")

    def on_forces(self, forces: ToolForces) -> None:
        self.fusion.add_forces(forces)
        first, last = float(forces.stamps[0]), forces.stamp
        self._forces_due = last + (last - first) * len(forces.stamps) / max(len(forces.stamps) - 1, 1)
        if self.waiting and not self._forces_are_due():
            self._step()

    def on_unbent_tip(self, unbent: Stamped[Array]) -> None:
        if self.waiting:
            self._step()
        self._unbent = unbent
        self.waiting = self._forces_are_due() and math.isfinite(sum(unbent.value.flat))
        if not self.waiting:
            self._step()

    def stop_waiting(self) -> None:
        self._forces_due = math.inf
        self._step()

    def _forces_are_due(self) -> bool:
        """Returns whether this step's forces are still to come. Waiting cannot help a stream that is further behind."""
        return -1e-4 <= self._unbent.stamp - self._forces_due < HALF_STEP

    def _step(self) -> None:
        self.waiting = False
        tip = self.fusion.update(self._unbent)
        self._has_forces = not math.isnan(tip.sclera_force[0])
        self.publish(topics.TIP_STATE, tip)
        self.publish(topics.TIP_POSE, tip)
        if self._tf_period.due(tip.stamp):
            pose = spatial.transform(tip.position, tip.unbent[:3, :3])
            self.publish(topics.TF, Transforms(tip.stamp, [(frames.WORLD, frames.TOOL_TIP, pose)]))
