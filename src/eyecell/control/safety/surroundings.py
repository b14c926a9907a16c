"""What the guard knows about the eye. It only measures; rules.py decides."""

import math
from collections import deque

import numpy as np

from eyecell.control.safety.loads import Loads
from eyecell.control.safety.retina_surface import DOWN, RetinaSurface
from eyecell.control.safety.tissue import Tissue, height_above
from eyecell.control.settings import GuardSettings
from eyecell.core.timing import LATE, Cadence, Inbox
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.signals import NeedleState, RetinaPatch, RetinaPose, Stamped, TipState, ToolForces

WELL_INSIDE = 0.01
"""The depth past the pivot from which the tool's first grating is surely inside the eye, m."""
ABOVE_ILM = 0.2e-3
"""A tip that OCT sees this high over the ILM needs no RPE, m."""


class Surroundings:
    """Holds the guard's sensor inputs. Each is optional, but forces that have arrived once must keep arriving."""

    def __init__(self, settings: GuardSettings) -> None:
        self._settings = settings
        self.loads, self.surface, self.tissue = Loads(), RetinaSurface(settings), Tissue(settings)
        self._bends: Inbox[Array] = Inbox(capacity=256)
        self._tips: deque[tuple[float, Array]] = deque(maxlen=1000)
        self._rpe_point, self._normal = np.zeros(3), DOWN
        self._unsure_tip, self._unsure_stamp = np.zeros(3), math.nan
        self._now, self._scan_cadence = 0.0, Cadence()
        self._pivot: Array | None = None
        self.scan_stamp = math.nan

    def add_forces(self, forces: ToolForces) -> None:
        self.loads.add(forces)

    def add_retina(self, retina: RetinaPose) -> None:
        self.tissue.add_retina(retina)

    def add_limbus(self, limbus: Stamped[Array]) -> None:
        self.surface.add_limbus(limbus.value)

    def add_patch(self, patch: RetinaPatch) -> None:
        """Takes the ILM at both ends of a volume. `add_needle` takes the point between them."""
        if len(patch.points) > 1:
            along = patch.points[:, np.ptp(patch.points[:, :2], axis=0).argmax()]
            for end in (along.argmin(), along.argmax()):
                self.surface.add_point(patch.points[end], min(patch.stamp, self._now))

    def add_tip(self, tip: TipState) -> None:
        """Queues the shaft's bend, which reduces the clearance where OCT does not see the tip."""
        bend = tip.position - tip.unbent[:3, 3]
        if spatial.length(bend) < 0.01:
            self._bends.put(tip.stamp, bend)

    def add_needle(self, needle: NeedleState) -> None:
        """Takes the ILM from any volume, and the RPE from a sure one. An unsure one forbids going deeper."""
        stamp = min(needle.stamp, self._now)
        self.surface.add_point(needle.ilm_point, stamp)
        if not (needle.found and self._tips):
            return
        _, scanned_tip = min(self._tips, key=lambda entry: abs(entry[0] - needle.stamp))
        normal = self.surface.outward(scanned_tip)
        if self._now - stamp <= self._settings.scan_timeout:
            self.tissue.add_needle(needle, scanned_tip, normal)
            self.surface.add_sighting(needle.tip, scanned_tip)
        if needle.rpe_sure and math.isfinite(needle.clearance):
            self._normal, self._unsure_stamp = normal, math.nan
            self._scan_cadence.learn_age(self._now - self.scan_stamp)
            # Until the needle's shape is calibrated, its true tip may lie deeper than the visible end.
            margin = needle.sigma if needle.sigma > 0 and not needle.calibrated else 0.0
            self._rpe_point, self.scan_stamp = scanned_tip + (needle.clearance - margin) * DOWN, stamp
        elif not needle.rpe_sure and (self.scanning or math.isfinite(needle.depth) or math.isfinite(needle.clearance)):
            # A needle with no retina in view, as in air, is left to the rule for a tip without OCT.
            self._unsure_tip, self._unsure_stamp = scanned_tip, stamp

    def advance(self, now: float, measured: Line, pivot: Array | None = None) -> None:
        self._now, self._pivot = now, pivot
        self._tips.append((now, measured.tip))
        while now - self._tips[0][0] > self._settings.scan_timeout:
            self._tips.popleft()
        self.loads.advance(now)
        for _, bend in self._bends.take(now):
            self.surface.bend = bend

    @property
    def force(self) -> tuple[float, float]:
        """The sclera's force on the shaft, along the tool's x and y, N."""
        return self.loads.sclera_force

    @property
    def force_stamp(self) -> float:
        return self.loads.stamp

    @property
    def scanning(self) -> bool:
        """Whether OCT has just seen the needle, and the RPE under it."""
        return self._now - self.scan_stamp <= self._settings.scan_timeout

    @property
    def rpe_unsure(self) -> bool:
        """Whether OCT has just seen the needle, but not the RPE under it."""
        return self._now - self._unsure_stamp <= self._settings.scan_timeout

    def is_well_inside(self, shaft: Line) -> bool:
        if self._pivot is None:
            return self.surface.is_in_far_half(shaft)
        return bool((shaft.tip - self._pivot) @ shaft.axis > WELL_INSIDE)

    def goes_deeper_unsure(self, line: Line, ahead: Line) -> bool:
        """Returns whether a move at the retina would pass the depth at which OCT was unsure of the RPE."""
        if not self.rpe_unsure or self.tissue.depth(ahead.tip) < -ABOVE_ILM:
            return False
        outward = self.surface.outward(self._unsure_tip)
        return bool(ahead.tip @ outward > max(line.tip @ outward, self._unsure_tip @ outward))

    def lens_level(self, shaft: Line) -> float:
        return self.surface.lens_level(shaft, self._pivot)

    def is_late(self, shaft: Line, has_pivot: bool) -> bool:
        """Returns whether the forces are late with the shaft in the eye, or OCT with the tip at the retina."""
        if has_pivot and self._now - self.force_stamp > LATE:
            return True
        scan_late = self.scanning and self._scan_cadence.is_late(self._now - self.scan_stamp)
        return scan_late and self.clearance_without_oct(shaft) < 0

    def clearance(self, tip: Array) -> float:
        """Returns an unbent tip's height over the RPE, m: OCT's value minus the descent since. NaN without a scan."""
        return height_above(tip, self._rpe_point, self._normal) if self.scanning else math.nan

    def clearance_without_oct(self, shaft: Line) -> float:
        """Returns how far a tip that OCT does not see may go, m. It is infinite away from the far wall."""
        return self.surface.height(shaft) - self._settings.blind_margin

    def allowed_approach(self, shaft: Line) -> float:
        """Returns how far the tip may still go toward the retina, m. It stops at twice `min_clearance`."""
        if math.isnan(clearance := self.clearance(shaft.tip)):
            return self.clearance_without_oct(shaft)
        return clearance - 2 * self._settings.min_clearance

    def measured_approach(self, shaft: Line) -> float:
        """Returns how far the tip may still go before it needs a measurement that it does not have, m."""
        if math.isnan(self.clearance(shaft.tip)):
            return self.surface.measured_approach(shaft, self._pivot, self._now)
        return math.inf
