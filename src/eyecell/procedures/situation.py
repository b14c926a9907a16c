"""What a procedure knows: the newest estimates, brought forward to the present."""

import math
import statistics
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from eyecell.core.timing import HORIZON, Cadence, Inbox
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.planning import SUSPECT, Clearance
from eyecell.procedures.retina_motion import RetinaMotion
from eyecell.procedures.site import Site
from eyecell.signals import (
    ControlStatus,
    NeedleState,
    OperatingState,
    RetinaMap,
    RetinaPose,
    Stamped,
    TipState,
    VesselLines,
)

FRESH = 0.35
"""Age up to which an image-based estimate is used, s. It allows for one lost OCT volume."""
STILL_WINDOW = 0.6
OFFSET_GAIN = 0.5
BEND_TIME = 0.12
"""The shaft's bend is smoothed over this time, because the robot would turn the gratings' noise into motion, s."""
DEPTH_GAIN, DEPTH_NOISE = 0.45, 12e-6
"""The share of a scan's surprise that is believed, if it is small enough to be noise, m."""
FRESH_MAP = 1.2
SIGHTINGS, MAX_SIGHT_ERROR = 7, 0.4e-3
"""How many images of the tip correct it, and how far from the estimate one may lie and still be of the tip, m."""

ARM = ("controller status", "forces")
IMAGING = (*ARM, "retina pose", "retina in OCT")
TRACKED = (*IMAGING, "needle in OCT")
"""Sets of inputs that a phase can depend on."""
SURE_RPE = "sure RPE in OCT"
"""What a phase that tracks the needle waits for while OCT is unsure of the RPE."""
NEWEST: dict[str, Callable[["Situation"], Any]] = {
    "controller status": lambda now: now.control,
    "retina pose": lambda now: now._poses and now._poses[-1],
    "retina in OCT": lambda now: now._ilm,
    "needle in OCT": lambda now: now.needle,
    "tip in view": lambda now: now._sightings and now._sightings[-1],
    "vessel map": lambda now: now._map and now._map.stamp == now.vessels.stamp and now._map,
}


class Situation:
    """With `beam`, what the microscope reports is not the tip but the spot of a beam along the shaft."""

    def __init__(self, target: tuple[float, float], site: Site | None = None, beam: bool = False) -> None:
        self._target, self.site, self._beam = np.array(target), site, beam
        self.motion = RetinaMotion()
        self.vessels: VesselLines = VesselLines(-math.inf, [])
        self._placed: Array | None = None
        """The target in `world`, until something that it depends on changes."""
        self._shift = 0.0
        self._map: RetinaMap | None = None
        self._sightings: deque[Stamped[Array]] = deque(maxlen=30)
        self._seen_offset: Array | None = None
        self._thicknesses: deque[float] = deque(maxlen=8)
        self._statuses: Inbox[ControlStatus] = Inbox()
        self._pivots: Inbox[Array] = Inbox()
        self._tips: deque[TipState] = deque(maxlen=100)
        self._poses: deque[RetinaPose] = deque(maxlen=100)
        self._ilm: Stamped[Array] | None = None
        self._offset = np.zeros(3)
        self._scanned_tip, self._scanned_depth = np.zeros(3), math.nan
        self._force_stamp = -math.inf
        self._frames, self._scans = Cadence(), Cadence()
        self.control: ControlStatus | None = None
        self.pivot = np.full(3, np.nan)
        self.needle: NeedleState | None = None
        """The last volume that showed the needle and both layers."""
        self._rpe_unsure = False
        """The last volume showed the needle, but was unsure of the RPE under it."""

    def add_control(self, status: ControlStatus) -> None:
        self._statuses.put(status.stamp, status)

    def add_pivot(self, pivot: Stamped[Array]) -> None:
        self._pivots.put(pivot.stamp, pivot.value)

    def add_retina(self, retina: RetinaPose) -> None:
        if retina.tracking and np.isfinite(retina.pose).all():
            self._learn(self._frames, "retina pose")
            self._poses.append(retina)
            self.aim_at(self._target)

    def add_map(self, retina: RetinaMap) -> None:
        self._map = retina

    def add_vessels(self, vessels: VesselLines) -> None:
        self.vessels = vessels

    def add_sighting(self, seen: Stamped[Array]) -> None:
        """Where the tip shows in the focal plane. Steering by it cancels the errors of the microscope's calibration."""
        if self.site is None or not self._tips:
            return
        then = self._tip_at(seen.stamp)
        if self._beam:
            offset = seen.value - self.site.beam_spot(then.position, then.unbent[:3, 2])
        else:
            offset = self.site.at_height(seen.value, then.position[2]) - then.position
        if spatial.length(offset[:2]) < MAX_SIGHT_ERROR:
            self._sightings.append(Stamped(seen.stamp, offset[:2]))
            self._seen_offset = np.median([sighting.value for sighting in self._sightings][-SIGHTINGS:], axis=0)

    def aim_at(self, place: Array) -> None:
        """x and y in frame `retina`."""
        self._target, self._placed, poses = place, None, self._poses
        if len(poses) > 1:
            self._shift = spatial.length((poses[-1].pose - poses[-2].pose)[:2] @ [*place, 0, 1])

    def add_needle(self, needle: NeedleState) -> None:
        if np.isfinite(needle.ilm_point).all():
            self._learn(self._scans, "retina in OCT")
            self._ilm, self._placed = Stamped(needle.stamp, needle.ilm_point), None
        self._rpe_unsure = needle.found and not needle.rpe_sure
        measured = np.isfinite([*needle.tip, needle.depth, needle.clearance]).all()
        if needle.found and needle.rpe_sure and measured and self._tips:
            then = self._tip_at(needle.stamp)
            self._follow_depth(needle, then)
            self._offset += OFFSET_GAIN * (needle.tip - then.position - self._offset)
            self.needle, self._scanned_tip = needle, then.unbent[:3, 3]

    def advance(self, tip: TipState) -> None:
        if self.site is not None and self._tips:
            before, unbent = self.tool, tip.unbent[:3, 3]
            kept = math.exp(min(before.stamp - tip.stamp, 0) / BEND_TIME)
            bend = kept * (before.position - before.unbent[:3, 3]) + (1 - kept) * (tip.position - unbent)
            tip = replace(tip, position=unbent + bend)
        self._tips.append(tip)
        if math.isfinite(sum(tip.sclera_force.tolist())):
            self._force_stamp = tip.stamp
        for _, status in self._statuses.take(tip.stamp):
            self.control = status
        for _, pivot in self._pivots.take(tip.stamp):
            self.pivot = pivot

    @property
    def tool(self) -> TipState:
        return self._tips[-1]

    @property
    def axis(self) -> Array:
        return self.tool.unbent[:3, 2]

    @property
    def enabled(self) -> bool:
        return self.control is not None and self.control.state is OperatingState.ENABLED

    @property
    def tip(self) -> Array:
        """The fused tip, corrected by what OCT and, sideways, the microscope have shown of its error."""
        offset = self._offset if self._seen_offset is None else (*self._seen_offset, self._offset[2])
        return self.tool.position + offset

    @property
    def target(self) -> Array:
        """On the ILM. The microscope gives x and y, and OCT the height."""
        if self._placed is None:
            self._placed = self.in_world(self._target)
            if self._ilm is not None and self._poses:
                self._placed[2] = self._ilm.value[2]
        return self._placed.copy()

    def in_world(self, places: Array) -> Array:
        """Where places of frame `retina` are now, in the focal plane. NaN until the retina is tracked."""
        pose = self._poses[-1].pose if self._poses else np.full((4, 4), np.nan)
        return places @ pose[:3, :2].T + pose[:3, 3]

    def in_retina(self, point: Array) -> Array:
        return spatial.apply(spatial.invert(self._poses[-1].pose), point) if self._poses else np.full(3, np.nan)

    def clearance(self, suspect: float = SUSPECT) -> Clearance:
        if self._map is None:
            raise ValueError("there is no map yet")
        return Clearance(self._map, self.vessels, suspect)

    @property
    def depth(self) -> float:
        """Below the ILM: OCT's last value, plus the robot's descent and the retina's rise since that scan."""
        return self._depth_at(self.tool)

    @property
    def thickness(self) -> float:
        """Of the retina; 0 until OCT has measured it."""
        return statistics.median(self._thicknesses or [0.0])

    @property
    def retina_speed(self) -> float:
        """Sideways, over the last moments, m/s."""
        recent = [pose.pose[:2] for pose in self._poses if self.tool.stamp - pose.stamp < STILL_WINDOW]
        if len(recent) < 2:
            return math.inf
        return spatial.length(np.ptp(np.array(recent) @ [*self._target, 0, 1], axis=0)) / STILL_WINDOW

    def jolt(self, vertical: bool) -> float:
        """The target's speed between the last two frames, or with `vertical` also the last two scans, m/s."""
        if len(self._poses) < 2:
            return 0.0
        before, last = self._poses[-2], self._poses[-1]
        # A jerk can cost a few frames, which must not make it look slow.
        return max(self._shift / min(max(last.stamp - before.stamp, 0.02), 0.25), vertical * self.motion.speed)

    def sightings_since(self, stamp: float) -> int:
        return sum(sighting.stamp >= stamp for sighting in self._sightings)

    def age(self, name: str) -> float:
        """Of the newest estimate of an input, s."""
        if name == "forces":
            return self.tool.stamp - self._force_stamp
        newest = NEWEST[name](self)
        return self._tips[-1].stamp - newest.stamp if newest else math.inf

    def missing(self, inputs: tuple[str, ...]) -> str:
        """The first of `inputs` that has no fresh estimate, else empty. One from the future is on another clock."""
        for name in inputs:
            if not -2 * HORIZON < self.age(name) <= (FRESH_MAP if name == "vessel map" else FRESH):
                return SURE_RPE if name == "needle in OCT" and self._rpe_unsure else name
        return ""

    def overdue(self, inputs: tuple[str, ...]) -> str:
        """The first of `inputs` whose next estimate should have come by now, else empty."""
        cadences = {"retina pose": self._frames, "retina in OCT": self._scans, "needle in OCT": self._scans}
        if self._rpe_unsure and "needle in OCT" in inputs:
            return SURE_RPE
        for name in inputs:
            # Fusion gives no force once the gratings are overdue.
            if self.age(name) > 0 if name == "forces" else name in cadences and cadences[name].is_late(self.age(name)):
                return name
        return ""

    def _learn(self, cadence: Cadence, name: str) -> None:
        if self._tips:
            cadence.learn_age(self.age(name), relearn=not self.enabled)

    def _follow_depth(self, needle: NeedleState, then: TipState) -> None:
        """By the middle of the retina, where the errors of the two layers average."""
        thickness = needle.depth + needle.clearance
        self._thicknesses.append(thickness)
        self.motion.add(needle.stamp, needle.ilm_point - [0, 0, thickness / 2])
        depth = needle.depth + (self.thickness - thickness) / 2
        surprise = depth - self._depth_at(then)
        self._scanned_depth = depth - ((1 - DEPTH_GAIN) * surprise if abs(surprise) < DEPTH_NOISE else 0)

    def _depth_at(self, tool: TipState) -> float:
        if self.needle is None:
            return math.nan
        descent = self._scanned_tip[2] - tool.unbent[2, 3]
        return self._scanned_depth + descent + self.motion.rise(self.needle.stamp, tool.stamp)

    def _tip_at(self, stamp: float) -> TipState:
        return min(self._tips, key=lambda tip: abs(tip.stamp - stamp))
