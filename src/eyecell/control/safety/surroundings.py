"""What the guard knows about the eye: the sclera force, and the distance from the tip to the retina."""

import math
from collections import deque

import numpy as np

from eyecell.control.settings import GuardSettings
from eyecell.core.kernels import compiled
from eyecell.core.timing import LATE, Cadence, Inbox
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import cross, dot, minus, norm, plus
from eyecell.signals import NeedleState, TipState, ToolForces

SCAN_REACH = 0.7e-3
"""Sideways distance from the scanned tip within which the clearance from OCT is valid, m."""
DOWN = np.array([0.0, 0.0, -1.0])


class Surroundings:
    """Holds the guard's sensor inputs. Each is optional, but one that has arrived once must keep arriving."""

    def __init__(self, settings: GuardSettings) -> None:
        self._settings = settings
        self._inbox: Inbox[tuple[str, object]] = Inbox(capacity=256)
        self._tips: deque[tuple[float, Array]] = deque(maxlen=1000)
        self._centre, self._bend = np.array(settings.eye_centre), np.zeros(3)
        self._rpe_point, self._normal = np.zeros(3), DOWN
        self._unsure_tip, self._unsure_stamp = np.zeros(3), math.nan
        self._now, self._scan_cadence = 0.0, Cadence()
        self.force = (0.0, 0.0)
        """The sclera's force on the shaft, along the tool's x and y, N."""
        self.force_stamp = self.scan_stamp = math.nan

    def add_forces(self, forces: ToolForces) -> None:
        x, y = _mean_force(np.asarray(forces.sclera, float))
        if math.isfinite(x + y):
            self._inbox.put(forces.stamp, ("force", (x, y)))

    def add_tip(self, tip: TipState) -> None:
        """Queues the shaft's bend, which reduces the clearance where OCT does not see the tip."""
        bend = tip.position - tip.unbent[:3, 3]
        if spatial.length(bend) < 0.01:
            self._inbox.put(tip.stamp, ("bend", bend))

    def add_needle(self, needle: NeedleState) -> None:
        """Updates the RPE's position from a volume that is sure of it. An unsure one forbids going deeper."""
        if not (needle.found and self._tips):
            return
        _, scanned_tip = min(self._tips, key=lambda entry: abs(entry[0] - needle.stamp))
        if needle.rpe_sure and math.isfinite(needle.clearance):
            self._normal, self._unsure_stamp = self._outward(scanned_tip), math.nan
            self._scan_cadence.learn_age(self._now - self.scan_stamp)
            # Until the needle's shape is calibrated, its true tip may lie deeper than the visible end.
            margin = needle.sigma if needle.sigma > 0 and not needle.calibrated else 0.0
            self._rpe_point = scanned_tip + (needle.clearance - margin) * DOWN
            self.scan_stamp = min(needle.stamp, self._now)
        elif not needle.rpe_sure and (self.scanning or math.isfinite(needle.depth) or math.isfinite(needle.clearance)):
            # A needle with no retina in view, as in air, is left to the rule for a tip without OCT.
            self._unsure_tip, self._unsure_stamp = scanned_tip, min(needle.stamp, self._now)

    def _outward(self, tip: Array) -> Array:
        """Returns the unit vector into the retina under an unbent tip."""
        outward = tip + self._bend - self._centre
        return spatial.unit(outward) if self._settings.eye_radius and outward.any() else DOWN

    def advance(self, now: float, measured: Line) -> None:
        self._now = now
        self._tips.append((now, measured.tip))
        while now - self._tips[0][0] > self._settings.scan_timeout:
            self._tips.popleft()
        for stamp, (kind, value) in self._inbox.take(now):
            if kind == "force":
                self.force, self.force_stamp = value, stamp  # type: ignore[assignment]
            else:
                self._bend = value  # type: ignore[assignment]

    @property
    def scanning(self) -> bool:
        return self._now - self.scan_stamp <= self._settings.scan_timeout

    @property
    def rpe_unsure(self) -> bool:
        """Whether OCT has just seen the needle, but not the RPE under it."""
        return self._now - self._unsure_stamp <= self._settings.scan_timeout

    def goes_deeper_unsure(self, tip: Array, ahead: Array) -> bool:
        """Returns whether a move from `tip` to `ahead` would pass the depth at which OCT was unsure of the RPE."""
        if not self.rpe_unsure:
            return False
        outward = self._outward(self._unsure_tip)
        return bool(ahead @ outward > max(tip @ outward, self._unsure_tip @ outward))

    def is_late(self, shaft: Line, has_pivot: bool) -> bool:
        """Returns whether the forces are late with the shaft in the eye, or OCT with the tip at the retina."""
        if has_pivot and self._now - self.force_stamp > LATE + 0.01:  # Forces are taken one step after their stamp.
            return True
        scan_late = self.scanning and self._scan_cadence.is_late(self._now - self.scan_stamp)
        return scan_late and self.clearance_without_oct(shaft) < 0

    def clearance(self, tip: Array) -> float:
        """Returns an unbent tip's height over the RPE, m: OCT's value minus the descent since. NaN without a scan."""
        return _height_above(tip, self._rpe_point, self._normal) if self.scanning else math.nan

    def clearance_without_oct(self, shaft: Line) -> float:
        """Returns how far the tip may still go by the eye's sphere, m. It is infinite away from the far wall."""
        to_wall = _distance_to_far_wall(*shaft, self._bend, self._centre, self._settings.eye_radius)
        return to_wall - self._settings.blind_margin

    def allowed_approach(self, shaft: Line) -> float:
        """Returns how far the tip may still go toward the retina, m. It stops at twice `min_clearance`."""
        if math.isnan(clearance := self.clearance(shaft.tip)):
            return self.clearance_without_oct(shaft)
        return clearance - 2 * self._settings.min_clearance


@compiled("m")
def _mean_force(samples: Array) -> tuple[float, float]:
    x = y = count = 0.0
    for k in range(len(samples)):
        if math.isfinite(samples[k, 0] + samples[k, 1]):
            x, y, count = x + samples[k, 0], y + samples[k, 1], count + 1
    return x / count, y / count


@compiled("vvv")
def _height_above(tip: Array, point: Array, normal: Array) -> float:
    offset = minus(point, tip)
    return dot(offset, normal) if math.hypot(offset[0], offset[1]) < SCAN_REACH else math.nan


@compiled("vvvvf")
def _distance_to_far_wall(tip: Array, axis: Array, bend: Array, centre: Array, radius: float) -> float:
    """Returns the tip's distance to the sphere, or infinity unless the shaft crosses it and is past its middle."""
    offset = minus(plus(tip, bend), centre)
    return radius - norm(offset) if dot(offset, axis) > 0 and norm(cross(offset, axis)) < radius else math.inf
