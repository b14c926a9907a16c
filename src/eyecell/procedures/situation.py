"""What a procedure knows: the newest estimates, extrapolated to the present."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from eyecell.core.timing import HORIZON, TIME_JUMP, Cadence, Inbox
from eyecell.fusion.registration import Registration
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.backlash import Backlash
from eyecell.procedures.keep_out import KeepOut
from eyecell.procedures.needle_depth import NeedleDepth
from eyecell.procedures.planning import VESSEL_THRESHOLD, Clearance
from eyecell.procedures.site import Site
from eyecell.procedures.survey import Survey
from eyecell.signals import (
    ControlStatus,
    EyeModel,
    Landmarks,
    NeedleState,
    OperatingState,
    RetinaMap,
    RetinaPatch,
    RetinaPose,
    Stamped,
    TipState,
    ToolForces,
    VesselLines,
)

FRESH = 0.35
"""Age up to which an image-based estimate is used, s. It allows for one lost OCT volume."""
STILL_WINDOW = 0.6
BEND_TIME = 0.12
"""Time constant that smooths the shaft's bend, s. Without it the robot would move with the gratings' noise."""
SLOW_INPUTS = {"vessel map": 1.2, "trocar in view": 0.9}
"""The same age as FRESH for the inputs that come less often, s."""
HEARTBEAT_DELAY = 0.05
STEADY = 3
"""The retina counts as found once this many volumes in a row have shown it."""
NEAR_RETINA = 6e-3
"""The height over the ILM from which the tip's image is used, m."""
BEND_ERROR, TIME_ERROR = 0.3, 0.01
"""The error of the tip at a frame's time: a share of the shaft's bend, and its travel in this time, s."""

ARM = ("controller status", "forces")
IMAGING = (*ARM, "retina pose", "retina in OCT")
TRACKED = (*IMAGING, "needle in OCT")
"""Sets of inputs that a phase can depend on."""
SURE_RPE = "sure RPE in OCT"
"""Name of the missing input when a phase needs the needle and OCT is unsure of the RPE."""
NEWEST: dict[str, Callable[["Situation"], Any]] = {
    "controller status": lambda self: self.control,
    "retina pose": lambda self: self._poses and self._poses[-1],
    "OCT": lambda self: self.scan,
    "retina in OCT": lambda self: self._ilms_in_a_row >= STEADY and self._ilm,
    "trocar in view": lambda self: self._trocars and self._trocars[-1],
    "needle in OCT": lambda self: self.needle,
    "tip in view": lambda self: self._sightings and self._sightings[-1],
    "vessel map": lambda self: self._map and self._map.stamp == self.vessels.stamp and self._map,
}


class Situation:
    """Collects the estimates for a procedure. Positions are in metres, and in `world` as the robot has it.

    The cell calls the `add_` methods and `advance`; a procedure reads the rest. With `beam`, the microscope reports the
    spot of a beam along the shaft instead of the tip.
    """

    def __init__(self, target: tuple[float, float], site: Site | None = None, beam: bool = False) -> None:
        self._target, self.site, self._beam = np.array(target), site, beam
        centre, focal_height = (site.eye_centre, site.focal_height) if site else (np.zeros(3), -0.012)
        self.registration, self.backlash = Registration(centre[:2], focal_height), Backlash()
        self.survey, self._needle_depth = Survey(), NeedleDepth()
        self.motion = self._needle_depth.motion
        self.vessels: VesselLines = VesselLines(-math.inf, [])
        self.landmarks: Landmarks | None = None
        self.keep_out: KeepOut | None = None
        """The zones that `clearance` avoids as well."""
        self.map_restarts = 0
        """How often vessel SLAM has begun another map. Places in frame `retina` from before then are void."""
        self._world_target: Array | None = None
        """The cached target in `world`, or None when it must be computed again."""
        self._target_shift = 0.0
        self._map: RetinaMap | None = None
        self._sightings: deque[Stamped[Array]] = deque(maxlen=30)
        self._trocars: deque[Stamped[Array]] = deque(maxlen=3)
        self._statuses: Inbox[ControlStatus] = Inbox()
        self._pivots: Inbox[Array] = Inbox()
        self._heartbeats: Inbox[float] = Inbox()
        self._batches: Inbox[ToolForces] = Inbox()
        self.forces: list[ToolForces] = []
        """The batches that are new in this step."""
        self._tips: deque[TipState] = deque(maxlen=100)
        self._poses: deque[RetinaPose] = deque(maxlen=100)
        self._ilm: Stamped[Array] | None = None
        """The last point of the ILM, as OCT showed it."""
        self._ilm_height, self._ilms_in_a_row = focal_height, 0
        self._force_stamp = -math.inf
        self._frames, self._scans, self._volumes = Cadence(), Cadence(), Cadence()
        self.control: ControlStatus | None = None
        self.pivot = np.full(3, np.nan)
        self.scan: NeedleState | None = None
        """What the last volume showed, if only that there was nothing."""
        self.needle: NeedleState | None = None
        """The needle's state from the last volume that showed the needle and both layers."""
        self._rpe_unsure = False
        """Whether the last volume showed the needle, but was unsure of the RPE under it."""

    def add_control(self, status: ControlStatus) -> None:
        """Queues a controller status. It becomes `control` when `advance` reaches its stamp."""
        self._statuses.put(status.stamp, status)

    def add_pivot(self, pivot: Stamped[Array]) -> None:
        """Queues the controller's pivot. It becomes `pivot` when `advance` reaches its stamp."""
        self._pivots.put(pivot.stamp, pivot.value)

    def add_retina(self, retina: RetinaPose) -> None:
        """Stores a pose of the retina from vessel SLAM, unless tracking is lost."""
        if retina.tracking and np.isfinite(retina.pose).all():
            self._learn_cadence(self._frames, "retina pose")
            self._poses.append(retina)
            self.aim_at(self._target)

    def add_map(self, retina: RetinaMap) -> None:
        """Stores the vessel probability map, for `clearance`."""
        self._map = retina

    def add_vessels(self, vessels: VesselLines) -> None:
        """Stores the vessels' centrelines, which must have the stamp of the map."""
        self.vessels = vessels

    def add_landmarks(self, landmarks: Landmarks) -> None:
        """Stores where the fovea and the optic disc were found."""
        if self.landmarks is not None and landmarks.map_start != self.landmarks.map_start:
            self.map_restarts += 1
        self.landmarks = landmarks

    def add_heartbeat(self, beat: Stamped[None]) -> None:
        """Queues the time of an R wave. It counts once it has surely arrived, so that a run repeats exactly."""
        self._heartbeats.put(beat.stamp + HEARTBEAT_DELAY, beat.stamp)

    def add_forces(self, forces: ToolForces) -> None:
        """Queues a batch of forces. It is in `forces` for the step that reaches its stamp."""
        self._batches.put(forces.stamp - 1e-6, forces)

    def add_trocar(self, trocar: Stamped[Array]) -> None:
        """Stores where the wide camera shows the trocar's opening."""
        if np.isfinite(trocar.value).all():
            self._trocars.append(trocar)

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
        self._learn_cadence(self._volumes, "OCT")
        self.scan, self._rpe_unsure = needle, needle.found and not needle.rpe_sure
        if needle.found and np.isfinite(needle.tip).all() and self._tips:
            self._add_scanned_tip(needle, self._tip_at(needle.stamp))
        if np.isfinite(needle.ilm_point).all():
            self._learn_cadence(self._scans, "retina in OCT")
            self._ilm, self._world_target = Stamped(needle.stamp, needle.ilm_point), None
            point = self.registration.from_oct(needle.ilm_point)
            self._ilm_height, self._ilms_in_a_row = float(point[2]), self._ilms_in_a_row + 1
            self.site = self.site and self.site.through(point)
        elif self._ilms_in_a_row < STEADY:
            self._ilms_in_a_row = 0

    def advance(self, tip: TipState) -> None:
        """Starts a control step with the newest fused tip, whose stamp becomes the present time."""
        if self.site is not None and self._tips:
            before, unbent = self.tool, tip.unbent[:3, 3]
            decay = math.exp(min(before.stamp - tip.stamp, 0) / BEND_TIME)
            bend = decay * (before.position - before.unbent[:3, 3]) + (1 - decay) * (tip.position - unbent)
            tip = replace(tip, position=unbent + bend)
        self._tips.append(tip)
        self.backlash.advance(tip.stamp, tip.unbent[:3, 3])
        if math.isfinite(sum(tip.sclera_force.tolist())):
            self._force_stamp = tip.stamp
        for _, status in self._statuses.take(tip.stamp):
            self.control = status
        for _, pivot in self._pivots.take(tip.stamp):
            self.pivot = pivot
        for _, beat in self._heartbeats.take(tip.stamp):
            self.motion.add_heartbeat(beat)
        self.forces = [batch for _, batch in self._batches.take(tip.stamp)]

    @property
    def tool(self) -> TipState:
        """The newest state of the tool from tip fusion. Its `stamp` is the present time."""
        return self._tips[-1]

    @property
    def axis(self) -> Array:
        """The unit vector along the unbent shaft, toward the tip."""
        return self.tool.unbent[:3, 2]

    @property
    def enabled(self) -> bool:
        """Whether the controller is in the state ENABLED."""
        return self.control is not None and self.control.state is OperatingState.ENABLED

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

    def in_retina(self, point: Array) -> Array:
        """Returns a point of `world` in frame `retina`. NaN until the retina is tracked."""
        return spatial.apply(spatial.invert(self._poses[-1].pose), point) if self._poses else np.full(3, np.nan)

    def clearance(self, suspect: float = VESSEL_THRESHOLD) -> Clearance:
        """Returns the distance field to the vessels. Cells with at least the probability `suspect` count as vessels."""
        if self._map is None:
            raise ValueError("there is no map yet")
        return Clearance(self._map, self.vessels, suspect, self.keep_out and self.keep_out.distance, self.scale)

    @property
    def scale(self) -> float:
        """How much larger than it is the map shows the retina."""
        return self.registration.scale_at(self._ilm_height)

    @property
    def ilm_age(self) -> float:
        """The age of the last volume that showed the ILM, s. It is infinite if none has."""
        return self.tool.stamp - self._ilm.stamp if self._ilm else math.inf

    @property
    def trocar(self) -> Array:
        """The trocar's opening, as the median of the wide camera's last sightings."""
        return np.median([trocar.value for trocar in self._trocars], axis=0)

    @property
    def depth(self) -> float:
        """The tip's depth below the ILM: OCT's last value, plus the robot's descent and the retina's rise since."""
        return self._needle_depth.at(self.tool.stamp, self._height(self.tool))

    def depths_in_hindsight(self, count: int) -> list[float]:
        """Returns the depths in the `count` steps up to the last scan. They are better known now than they were."""
        tools = [tool for tool in self._tips if self.needle and tool.stamp <= self.needle.stamp + 1e-6][-count:]
        return [self._needle_depth.at(tool.stamp, self._height(tool)) for tool in tools]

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

    @property
    def retina_restarted(self) -> bool:
        """Whether the camera's clock has just run back. Vessel SLAM then starts a new map, without the target."""
        return len(self._poses) > 1 and self._poses[-2].stamp - self._poses[-1].stamp > TIME_JUMP

    def jolt(self, vertical: bool) -> float:
        """Returns the target's speed over the last two frames, m/s. With `vertical`, the last two scans count too."""
        if len(self._poses) < 2:
            return 0.0
        before, last = self._poses[-2], self._poses[-1]
        # A sudden motion can lose a few frames. The interval is capped so that it does not look slow.
        return max(self._target_shift / min(max(last.stamp - before.stamp, 0.02), 0.25), vertical * self.motion.speed)

    def detections_since(self, stamp: float) -> int:
        """Returns how many of the stored tip detections were made at or after `stamp`."""
        return sum(sighting.stamp >= stamp for sighting in self._sightings)

    def age(self, name: str) -> float:
        """Returns the age of the newest estimate of the named input, s. It is infinite if there is none."""
        if name == "forces":
            return self.tool.stamp - self._force_stamp
        newest = NEWEST[name](self)
        return self._tips[-1].stamp - newest.stamp if newest else math.inf

    def missing(self, inputs: tuple[str, ...]) -> str:
        """Returns the first of `inputs` without a fresh estimate, or "". A future stamp means a wrong clock."""
        for name in inputs:
            if not -2 * HORIZON < self.age(name) <= SLOW_INPUTS.get(name, FRESH):
                return SURE_RPE if name == "needle in OCT" and self._rpe_unsure else name
        return ""

    def overdue(self, inputs: tuple[str, ...]) -> str:
        """Returns the first of `inputs` whose next estimate should have arrived by now, or ""."""
        cadences = {"retina pose": self._frames, "retina in OCT": self._scans, "needle in OCT": self._scans}
        cadences["OCT"] = self._volumes
        if self._rpe_unsure and "needle in OCT" in inputs:
            return SURE_RPE
        for name in inputs:
            # Fusion gives no force once the gratings are overdue.
            if name == "forces" and self.age(name) > 0:
                return name
            if name in cadences and cadences[name].is_late(self.age(name)):
                return name
        return ""

    def _learn_cadence(self, cadence: Cadence, name: str) -> None:
        if self._tips:
            cadence.learn_age(self.age(name), relearn=not self.enabled)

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

    def _tip_at(self, stamp: float) -> TipState:
        return min(self._tips, key=lambda tip: abs(tip.stamp - stamp))
