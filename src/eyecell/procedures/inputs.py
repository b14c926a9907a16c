"""A procedure's inputs: the newest of each, and whether it is fresh."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from eyecell.core.timing import HORIZON, TIME_JUMP, Cadence, Inbox
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.signals import (
    ControlStatus,
    Landmarks,
    NeedleState,
    OperatingState,
    RetinaMap,
    RetinaPose,
    Stamped,
    TipState,
    ToolForces,
    VesselLines,
)

FRESH = 0.35
"""Age up to which an image-based estimate is used, s. It allows for one lost OCT volume."""
SLOW_INPUTS = {"vessel map": 1.2, "trocar in view": 0.9}
"""The same age as FRESH for the inputs that come less often, s."""
STEADY = 3
"""The retina counts as found once this many volumes in a row have shown it."""
SURE_RPE = "sure RPE in OCT"
"""Name of the missing input when a phase needs the needle and OCT is unsure of the RPE."""
NEWEST: dict[str, Callable[["Inputs"], Any]] = {
    "controller status": lambda self: self.control,
    "retina pose": lambda self: self._poses and self._poses[-1],
    "OCT": lambda self: self.scan,
    "retina in OCT": lambda self: self._ilms_in_a_row >= STEADY and self._ilm,
    "trocar in view": lambda self: self._trocars and self._trocars[-1],
    "needle in OCT": lambda self: self.needle,
    "tip in view": lambda self: self._sightings and self._sightings[-1],
    "vessel map": lambda self: self._map and self._map.stamp == self.vessels.stamp and self._map,
}


class Inputs:
    def __init__(self) -> None:
        self.control: ControlStatus | None = None
        self.pivot = np.full(3, np.nan)
        self.forces: list[ToolForces] = []
        """The batches that are new in this step."""
        self.scan: NeedleState | None = None
        """What the last volume showed, if only that there was nothing."""
        self.needle: NeedleState | None = None
        """The needle's state from the last volume that showed the needle and both layers."""
        self.vessels: VesselLines = VesselLines(-math.inf, [])
        self.landmarks: Landmarks | None = None
        self.map_restarts = 0
        """How often vessel SLAM has begun another map. Places in frame `retina` from before then are void."""
        self._map: RetinaMap | None = None
        self._sightings: deque[Stamped[Array]] = deque(maxlen=30)
        self._trocars: deque[Stamped[Array]] = deque(maxlen=3)
        self._tips: deque[TipState] = deque(maxlen=100)
        self._poses: deque[RetinaPose] = deque(maxlen=100)
        self._statuses: Inbox[ControlStatus] = Inbox()
        self._pivots: Inbox[Array] = Inbox()
        self._batches: Inbox[ToolForces] = Inbox()
        self._ilm: Stamped[Array] | None = None
        self._ilms_in_a_row: int = 0
        self._force_stamp = -math.inf
        self._frames, self._scans, self._volumes = Cadence(), Cadence(), Cadence()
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

    def add_forces(self, forces: ToolForces) -> None:
        """Queues a batch of forces. It is in `forces` for the step that reaches its stamp."""
        self._batches.put(forces.stamp - 1e-6, forces)

    def add_trocar(self, trocar: Stamped[Array]) -> None:
        """Stores where the wide camera shows the trocar's opening."""
        if np.isfinite(trocar.value).all():
            self._trocars.append(trocar)

    def add_needle(self, needle: NeedleState) -> None:
        """Stores an OCT result."""
        self._learn_cadence(self._volumes, "OCT")
        self.scan, self._rpe_unsure = needle, needle.found and not needle.rpe_sure
        if np.isfinite(needle.ilm_point).all():
            self._learn_cadence(self._scans, "retina in OCT")
            self._ilm, self._ilms_in_a_row = Stamped(needle.stamp, needle.ilm_point), self._ilms_in_a_row + 1
        elif self._ilms_in_a_row < STEADY:
            self._ilms_in_a_row = 0

    def advance(self, tip: TipState) -> None:
        """Starts a control step with the newest fused tip, whose stamp becomes the present time."""
        self._tips.append(tip)
        if math.isfinite(sum(tip.sclera_force.tolist())):
            self._force_stamp = tip.stamp
        for _, status in self._statuses.take(tip.stamp):
            self.control = status
        for _, pivot in self._pivots.take(tip.stamp):
            self.pivot = pivot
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
    def trocar(self) -> Array:
        """The trocar's opening, as the median of the wide camera's last sightings."""
        return np.median([trocar.value for trocar in self._trocars], axis=0)

    @property
    def ilm_age(self) -> float:
        """The age of the last volume that showed the ILM, s. It is infinite if none has."""
        return self.tool.stamp - self._ilm.stamp if self._ilm else math.inf

    @property
    def retina_restarted(self) -> bool:
        """Whether the camera's clock has just run back. Vessel SLAM then starts a new map, without the target."""
        return len(self._poses) > 1 and self._poses[-2].stamp - self._poses[-1].stamp > TIME_JUMP

    def in_retina(self, point: Array) -> Array:
        """Returns a point of `world` in frame `retina`. NaN until the retina is tracked."""
        return spatial.apply(spatial.invert(self._poses[-1].pose), point) if self._poses else np.full(3, np.nan)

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
        cadences = {"retina pose": self._frames, "OCT": self._volumes}
        cadences |= {"retina in OCT": self._scans, "needle in OCT": self._scans}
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

    def _tip_at(self, stamp: float) -> TipState:
        return min(self._tips, key=lambda tip: abs(tip.stamp - stamp))
