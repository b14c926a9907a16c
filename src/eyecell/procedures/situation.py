"""What a procedure knows: the newest estimates, extrapolated to the present."""

import math
from dataclasses import replace

import numpy as np

from eyecell.core.timing import Inbox
from eyecell.fusion.registration import Registration
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.backlash import Backlash
from eyecell.procedures.inputs import Inputs
from eyecell.procedures.keep_out import KeepOut
from eyecell.procedures.needle_depth import NeedleDepth
from eyecell.procedures.planning import VESSEL_THRESHOLD, Clearance
from eyecell.procedures.site import Site
from eyecell.procedures.survey import Survey
from eyecell.signals import (
    EyeModel,
    NeedleState,
    RetinaPatch,
    RetinaPose,
    Stamped,
    TipState,
)

STILL_WINDOW = 0.6
BEND_TIME = 0.12
"""Time constant that smooths the shaft's bend, s. Without it the robot would move with the gratings' noise."""
HEARTBEAT_DELAY = 0.05
NEAR_RETINA = 6e-3
"""The height over the ILM from which the tip's image is used, m."""
BEND_ERROR, TIME_ERROR = 0.3, 0.01
"""The error of the tip at a frame's time: a share of the shaft's bend, and its travel in this time, s."""

ARM = ("controller status", "forces")
IMAGING = (*ARM, "retina pose", "retina in OCT")
TRACKED = (*IMAGING, "needle in OCT")
"""Sets of inputs that a phase can depend on."""


class Situation(Inputs):
    """Collects the estimates for a procedure. Positions are in metres, and in `world` as the robot has it.

    The cell calls the `add_` methods and `advance`; a procedure reads the rest. With `beam`, the microscope reports the
    spot of a beam along the shaft instead of the tip.
    """

    def __init__(self, target: tuple[float, float], site: Site | None = None, beam: bool = False) -> None:
        super().__init__()
        self._target, self.site, self._beam = np.array(target), site, beam
        centre, self._ilm_height = (site.eye_centre, site.focal_height) if site else (np.zeros(3), Site.focal_height)
        self.registration, self.backlash = Registration(centre[:2], self._ilm_height), Backlash()
        self.survey, self._needle_depth = Survey(), NeedleDepth()
        self.motion = self._needle_depth.motion
        self.keep_out: KeepOut | None = None
        """The zones that `clearance` avoids as well."""
        self._world_target: Array | None = None
        """The cached target in `world`, or None when it must be computed again."""
        self._target_shift = 0.0
        self._heartbeats: Inbox[float] = Inbox()

    def add_retina(self, retina: RetinaPose) -> None:
        super().add_retina(retina)
        self.aim_at(self._target)

    def add_heartbeat(self, beat: Stamped[None]) -> None:
        """Queues the time of an R wave. It counts once it has surely arrived, so that a run repeats exactly."""
        self._heartbeats.put(beat.stamp + HEARTBEAT_DELAY, beat.stamp)

    def add_eye(self, eye: EyeModel) -> None:
        """Takes the eye's centre from the guard, which has it from the limbus."""
        self.registration.set_axis(eye.centre[:2])
        if self.site and not self.registration.has_oct:
            self.site = replace(self.site, eye_centre=eye.centre)

    def add_patch(self, patch: RetinaPatch) -> None:
        """Adds a volume's retina to `survey`."""
        if self._poses:
            self.survey.add(patch, min(self._poses, key=lambda pose: abs(pose.stamp - patch.stamp)).pose)

    def add_tip_detection(self, seen: Stamped[Array]) -> None:
        """Adds the tip as seen in the focal plane. Steering by it cancels the microscope's calibration errors."""
        if self.site is None or not self._tips or (self._beam and not self.registration.has_oct):
            return
        tool, before = self._tip_at(seen.stamp), self._tip_at(seen.stamp - 2 * TIME_ERROR)
        point = tool.position + self.backlash.lag(tool.stamp)
        if self._beam:
            point = self.site.beam_spot(point, tool.unbent[:3, 2])
        bend, travel = (spatial.length(tool.position - other) for other in (tool.unbent[:3, 3], before.position))
        is_near = point[2] - self._ilm_height < NEAR_RETINA
        if is_near and self.registration.add_sighting(point, seen.value[:2], BEND_ERROR * bend + travel / 2):
            self._sightings.append(Stamped(seen.stamp, seen.value[:2]))
            self._world_target = None

    def aim_at(self, place: Array) -> None:
        """Sets the target to x and y in frame `retina`."""
        self._target, self._world_target, poses = place, None, self._poses
        if len(poses) > 1:
            self._target_shift = spatial.length((poses[-1].pose - poses[-2].pose)[:2] @ [*place, 0, 1])

    def add_needle(self, needle: NeedleState) -> None:
        """Adds an OCT result: updates OCT's registration, the ILM's height and, if the RPE is sure, the tip's depth."""
        super().add_needle(needle)
        if needle.found and np.isfinite(needle.tip).all() and self._tips:
            self._add_scanned_tip(needle, self._tip_at(needle.stamp))
        if np.isfinite(needle.ilm_point).all():
            point = self.registration.from_oct(needle.ilm_point)
            self._ilm_height, self._world_target = float(point[2]), None
            self.site = self.site and self.site.through(point)

    def advance(self, tip: TipState) -> None:
        """Starts a control step with the newest fused tip, whose stamp becomes the present time."""
        if self.site is not None and self._tips:
            before, unbent = self.tool, tip.unbent[:3, 3]
            decay = math.exp(min(before.stamp - tip.stamp, 0) / BEND_TIME)
            bend = decay * (before.position - before.unbent[:3, 3]) + (1 - decay) * (tip.position - unbent)
            tip = replace(tip, position=unbent + bend)
        super().advance(tip)
        self.backlash.advance(tip.stamp, tip.unbent[:3, 3])
        for _, beat in self._heartbeats.take(tip.stamp):
            self.motion.add_heartbeat(beat)

    @property
    def tip(self) -> Array:
        """The fused tip position, corrected for backlash and, in x and y, by the microscope."""
        return self.tool.position + self.backlash.lag() + (*self.registration.residual, 0.0)

    @property
    def target(self) -> Array:
        """The target's position on the ILM. The microscope gives x and y, and OCT the height."""
        if self._world_target is None:
            self._world_target = self.in_world(self._target)
            if self._ilm is not None and self._poses:
                self._world_target[2] = self._ilm_height
        return self._world_target.copy()

    def in_world(self, places: Array) -> Array:
        """Returns where x and y of frame `retina` are now, with the focal plane's z. NaN until it is tracked."""
        pose = self._poses[-1].pose if self._poses else np.full((4, 4), np.nan)
        points = places @ pose[:3, :2].T + pose[:3, 3]
        points[..., :2] = self.registration.from_image(points, self._ilm_height)
        return points

    def clearance(self, suspect: float = VESSEL_THRESHOLD, fine_allowance: float = 0.0) -> Clearance:
        """Returns the distance field to the vessels. Cells with at least the probability `suspect` count as vessels."""
        if self._map is None:
            raise ValueError("there is no map yet")
        keep_out = self.keep_out.distance if self.keep_out else None
        return Clearance(self._map, self.vessels, suspect, keep_out, self.scale, fine_allowance)

    @property
    def scale(self) -> float:
        """How much larger than it is the map shows the retina."""
        return self.registration.scale_at(self._ilm_height)

    @property
    def depth(self) -> float:
        """The tip's depth below the ILM: OCT's last value, plus the robot's descent and the retina's rise since."""
        return self._needle_depth.at(self.tool.stamp, self._height(self.tool))

    def depths_in_hindsight(self, count: int) -> list[float]:
        """Returns the depths in the `count` steps up to the last scan. They are better known now than they were."""
        tools = [tool for tool in self._tips if self.needle and tool.stamp <= self.needle.stamp + 1e-6][-count:]
        return [self._needle_depth.at(tool.stamp, self._height(tool)) for tool in tools]

    @property
    def depth_scatter(self) -> float:
        """By how much OCT's tip scatters about where the robot puts it, as a standard deviation, m."""
        return self._needle_depth.scatter

    @property
    def thickness(self) -> float:
        """The retina's thickness, as the median of the last scans. It is 0 until OCT has measured it."""
        return self._needle_depth.thickness

    @property
    def min_thickness(self) -> float:
        """The thinnest retina that the last scans allow, whichever band is the RPE. NaN if they do not say."""
        return self._needle_depth.min_thickness

    @property
    def retina_speed(self) -> float:
        """The target's sideways speed over the last STILL_WINDOW seconds, m/s. It is infinite if unknown."""
        recent = [pose.pose[:2] for pose in self._poses if self.tool.stamp - pose.stamp < STILL_WINDOW]
        if len(recent) < 2:
            return math.inf
        return spatial.length(np.ptp(np.array(recent) @ [*self._target, 0, 1], axis=0)) / STILL_WINDOW

    def jolt(self, vertical: bool) -> float:
        """Returns the target's speed over the last two frames, m/s. With `vertical`, the last two scans count too."""
        if len(self._poses) < 2:
            return 0.0
        before, last = self._poses[-2], self._poses[-1]
        # A sudden motion can lose a few frames. The interval is capped so that it does not look slow.
        return max(self._target_shift / min(max(last.stamp - before.stamp, 0.02), 0.25), vertical * self.motion.speed)

    def _add_scanned_tip(self, needle: NeedleState, tool: TipState) -> None:
        if not self.registration.add_scan(tool.position + self.backlash.lag(tool.stamp), needle.tip):
            return
        if not needle.depth > 0:
            self.backlash.add_scan(tool.stamp, tool.position[2], needle.tip[2])
        if needle.rpe_sure and math.isfinite(needle.depth + needle.clearance):
            self._needle_depth.add(needle, self._height(tool))
            self.needle = needle

    def _height(self, tool: TipState) -> float:
        point = tool.position + self.backlash.lag(tool.stamp)
        return float(point[2]) - self.registration.sag(point[:2], point[2])
