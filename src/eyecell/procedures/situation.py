"""What a procedure knows: the newest estimates, brought forward to the present."""

import math
from collections import deque

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.signals import ControlStatus, NeedleState, RetinaPose, Stamped, TipState
from eyecell.timing import Inbox

FRESH = 0.35
"""Age up to which an image-based estimate is used, s. It allows for one lost OCT volume."""
STILL_WINDOW = 0.6
OFFSET_GAIN = 0.5

ARM = ("controller status", "forces")
IMAGING = (*ARM, "retina pose", "retina in OCT")
TRACKED = (*IMAGING, "needle in OCT")
"""Sets of inputs that a phase can depend on."""


class Situation:
    def __init__(self, target: tuple[float, float]) -> None:
        self._target = np.array([*target, 0.0])
        self._statuses: Inbox[ControlStatus] = Inbox()
        self._pivots: Inbox[Array] = Inbox()
        self._tips: deque[TipState] = deque(maxlen=100)
        self._targets: deque[Stamped[Array]] = deque(maxlen=100)
        self._ilm: Stamped[Array] | None = None
        self._offset = np.zeros(3)
        self._scanned_tip = np.zeros(3)
        self._force_stamp = -math.inf
        self.control: ControlStatus | None = None
        self.pivot = np.full(3, np.nan)
        self.needle: NeedleState | None = None
        """The last volume that showed the needle and both layers."""

    def add_control(self, status: ControlStatus) -> None:
        self._statuses.put(status.stamp, status)

    def add_pivot(self, pivot: Stamped[Array]) -> None:
        self._pivots.put(pivot.stamp, pivot.value)

    def add_retina(self, retina: RetinaPose) -> None:
        if retina.tracking and np.isfinite(retina.pose).all():
            self._targets.append(Stamped(retina.stamp, spatial.apply(retina.pose, self._target)))

    def add_needle(self, needle: NeedleState) -> None:
        if np.isfinite(needle.ilm_point).all():
            self._ilm = Stamped(needle.stamp, needle.ilm_point)
        if needle.found and np.isfinite([*needle.tip, needle.depth, needle.clearance]).all() and self._tips:
            then = min(self._tips, key=lambda tip: abs(tip.stamp - needle.stamp))
            self._offset += OFFSET_GAIN * (needle.tip - then.position - self._offset)
            self.needle, self._scanned_tip = needle, then.unbent[:3, 3]

    def advance(self, tip: TipState) -> None:
        self._tips.append(tip)
        if np.isfinite(tip.sclera_force).all():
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
    def tip(self) -> Array:
        """The fused tip, corrected by what OCT has shown of its error."""
        return self.tool.position + self._offset

    @property
    def target(self) -> Array:
        """On the ILM. The microscope gives x and y, and OCT the height."""
        if not self._targets:
            return np.full(3, np.nan)
        target = self._targets[-1].value
        return target if self._ilm is None else np.append(target[:2], self._ilm.value[2])

    @property
    def depth(self) -> float:
        """Below the ILM: OCT's last value plus the robot's descent since that scan."""
        return math.nan if self.needle is None else self.needle.depth + self._scanned_tip[2] - self.tool.unbent[2, 3]

    @property
    def thickness(self) -> float:
        """Of the retina; 0 until OCT has measured it."""
        return 0.0 if self.needle is None else self.needle.depth + self.needle.clearance

    @property
    def retina_speed(self) -> float:
        """Sideways, over the last moments, m/s."""
        recent = [target.value[:2] for target in self._targets if self.tool.stamp - target.stamp < STILL_WINDOW]
        return spatial.length(np.ptp(recent, axis=0)) / STILL_WINDOW if len(recent) > 1 else math.inf

    def missing(self, inputs: tuple[str, ...]) -> str:
        """The first of `inputs` that has no fresh estimate, else empty."""
        stamps = {
            "controller status": self.control.stamp if self.control else -math.inf,
            "forces": self._force_stamp,
            "retina pose": self._targets[-1].stamp if self._targets else -math.inf,
            "retina in OCT": self._ilm.stamp if self._ilm else -math.inf,
            "needle in OCT": self.needle.stamp if self.needle else -math.inf,
        }
        return next((name for name in inputs if self.tool.stamp - stamps[name] > FRESH), "")
