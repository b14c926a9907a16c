"""Scores a stream of estimates against the truth and against the recorded estimates, in constant memory."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eyecell.evaluation.scores.metrics import Metric
from eyecell.geometry import planar, spatial
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.signals import NeedleState, RetinaPose, Stamped, TipState, ToolForces, Truth
from eyecell.sim.sensors.microscope import CENTRE

MAX_UNPAIRED, MAX_PLOTTED = 1000, 2000
BENT = 0.1e-3
"""Deflection from which the shaft counts as bent, after Ebrahimi et al., m."""


def retina_error(found: Array, truth: Array, first: Array) -> tuple[float, float]:
    """Returns the error of the image's centre (px) and of the angle (rad). `first` is the truth at the map's start."""
    real = np.linalg.solve(first, truth)
    shift = spatial.length(planar.apply(found, CENTRE) - planar.apply(real, CENTRE))
    return shift, planar.wrap(planar.angle_of(found) - planar.angle_of(real))


class RetinaErrors:
    """Gives `retina_error` for each frame in turn. A lost frame counts, with the pose that it repeats."""

    def __init__(self) -> None:
        self._first: Array | None = None
        self._has_map = False

    def __call__(self, pose: RetinaPose, truth: RetinaPose) -> tuple[float, float]:
        if self._first is None or (pose.tracking and not self._has_map):
            self._first, self._has_map = truth.map_from_image, pose.tracking
        return retina_error(pose.map_from_image, truth.map_from_image, self._first)


def tip_error(tip: TipState, truth: Truth) -> list[float]:
    """Returns the error of the fused tip, the error of kinematics alone, and the true deflection, m."""
    return [spatial.length(place - truth.tip) for place in (tip.position, tip.unbent[:3, 3], truth.unbent[:3, 3])]


@dataclass
class Series:
    """Running statistics, and ever more thinly spaced samples for a plot. NaN is left out."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    worst: float = 0.0
    stride: int = 1
    samples: list[tuple[float, float]] = field(default_factory=list)

    def add(self, stamp: float, value: float) -> None:
        if not math.isfinite(value := float(value)):
            return
        if self.count % self.stride == 0:
            self.samples.append((stamp, value))
        if len(self.samples) > MAX_PLOTTED:
            self.samples, self.stride = self.samples[::2], 2 * self.stride
        self.count, self.total, self.squares = self.count + 1, self.total + value, self.squares + value**2
        self.worst = max(self.worst, abs(value))

    @property
    def mean(self) -> float:
        return self.total / self.count

    @property
    def rms(self) -> float:
        return math.sqrt(self.squares / self.count)


class _Pairing:
    """Calls `compare` with an estimate and its counterpart of the same stamp, whichever comes first."""

    def __init__(self, compare: Callable[[Any, Any], None]) -> None:
        self._compare = compare
        self._sides: tuple[dict[int, Any], dict[int, Any]] = {}, {}

    def add(self, counterpart: bool, value: Any) -> None:
        own, key = self._sides[counterpart], round(value.stamp * 1e6)
        if (other := self._sides[not counterpart].pop(key, None)) is not None:
            self._compare(*((other, value) if counterpart else (value, other)))
            return
        own[key] = value
        if len(own) > MAX_UNPAIRED:
            del own[next(iter(own))]


FIGURES = (
    ("frames", "Frames", "tracking", "count", "", None),
    ("retina_tracked_share", "Frames tracked", "tracking", "mean", "%", None),
    ("retina_rms_px", "Retina position, RMS", "retina_error", "rms", "px", 5),
    ("retina_rms_deg", "Retina angle, RMS", "angle_error", "rms", "deg", 1),
    ("tip_seen_share", "Frames with a tip", "tip_seen", "mean", "%", None),
    ("volumes", "OCT volumes", "found", "count", "", None),
    ("needle_found_share", "Volumes with a needle", "found", "mean", "%", None),
    ("needle_depth_error_max_um", "Tracked needle depth, worst", "depth_error", "worst", "µm", 25),
    ("tip_error_fused_mm", "Tip error while bent, fused", "bent_error", "mean", "mm", None),
    ("tip_error_kinematics_mm", "Tip error while bent, kinematics alone", "deflection", "mean", "mm", None),
    ("sclera_force_estimate_max_mn", "Sclera force by the gratings, highest", "force", "worst", "mN", None),
    ("retina_change_max_px", "Against the recording, at most: retina", "retina_change", "worst", "px", None),
    ("tip_pixel_change_max_px", "Against the recording, at most: tip pixel", "pixel_change", "worst", "px", None),
    ("needle_change_max_um", "Against the recording, at most: needle", "needle_change", "worst", "µm", None),
    ("force_change_max_mn", "Against the recording, at most: force", "force_change", "worst", "mN", None),
    ("tip_change_max_um", "Against the recording, at most: tip", "tip_change", "worst", "µm", None),
)
"""Each figure's key, label, series, statistic, unit and limit."""


class EstimateScorer:
    def __init__(self, simulated_oct: bool = True) -> None:
        """Real scans show another needle than the simulator's, so their depth is not compared with its truth."""
        self._simulated_oct = simulated_oct
        self.series: dict[str, Series] = defaultdict(Series)
        self.restart()

    def restart(self) -> None:
        """Forgets what waits for its pair, after a backward jump of the clock. The statistics go on."""
        self._retina_errors = RetinaErrors()
        self._pairings: dict[tuple[Topic[Any], Topic[Any]], _Pairing] = {
            (topics.RETINA_POSE, topics.TRUE_RETINA): _Pairing(self._retina_error),
            (topics.OCT_NEEDLE, topics.TRUE_STATE): _Pairing(self._depth_error),
            (topics.TIP_STATE, topics.TRUE_STATE): _Pairing(self._tip_error),
            (topics.RETINA_POSE, topics.RETINA_POSE): _Pairing(self._retina_change),
            (topics.TIP_PIXEL, topics.TIP_PIXEL): _Pairing(self._pixel_change),
            (topics.OCT_NEEDLE, topics.OCT_NEEDLE): _Pairing(self._needle_change),
            (topics.FORCES, topics.FORCES): _Pairing(self._force_change),
            (topics.TIP_STATE, topics.TIP_STATE): _Pairing(self._tip_change),
        }

    def add(self, topic: Topic[Any], value: Any, recorded: bool) -> None:
        for sides, pairing in self._pairings.items():
            if sides[recorded] is topic:
                pairing.add(recorded, value)
        if recorded:
            return
        if topic is topics.RETINA_POSE:
            self.series["tracking"].add(value.stamp, 100.0 * value.tracking)
        elif topic is topics.TIP_PIXEL:
            self.series["tip_seen"].add(value.stamp, 100.0 * math.isfinite(value.value[0]))
        elif topic is topics.OCT_NEEDLE:
            self.series["found"].add(value.stamp, 100.0 * value.found)
            self.series["depth"].add(value.stamp, 1e6 * value.depth)
        elif topic is topics.FORCES:
            self.series["force"].add(value.stamp, 1e3 * spatial.length(value.sclera.mean(axis=0)))

    def metrics(self) -> list[Metric]:
        """Returns the figures that there is data for."""
        return [metric for metric in self.all_metrics() if metric.value is not None]

    def all_metrics(self) -> list[Metric]:
        return [
            Metric(key, label, getattr(self.series[name], statistic) if self.series[name].count else None, unit, limit)
            for key, label, name, statistic, unit, limit in FIGURES
        ]

    def _retina_error(self, pose: RetinaPose, truth: RetinaPose) -> None:
        shift, turn = self._retina_errors(pose, truth)
        self.series["retina_error"].add(pose.stamp, shift)
        self.series["angle_error"].add(pose.stamp, math.degrees(turn))

    def _depth_error(self, needle: NeedleState, truth: Truth) -> None:
        if self._simulated_oct:
            self.series["depth_error"].add(needle.stamp, 1e6 * (needle.depth - truth.depth))

    def _tip_error(self, tip: TipState, truth: Truth) -> None:
        fused, kinematic, deflection = tip_error(tip, truth)
        self.series["tip_error"].add(tip.stamp, 1e3 * fused)
        if deflection > BENT:
            self.series["bent_error"].add(tip.stamp, 1e3 * fused)
            self.series["deflection"].add(tip.stamp, 1e3 * kinematic)

    def _retina_change(self, pose: RetinaPose, old: RetinaPose) -> None:
        shift, _ = retina_error(pose.map_from_image, old.map_from_image, np.eye(3))
        self.series["retina_change"].add(pose.stamp, shift)

    def _pixel_change(self, tip: Stamped[Array], old: Stamped[Array]) -> None:
        self.series["pixel_change"].add(tip.stamp, spatial.length(tip.value - old.value))

    def _needle_change(self, needle: NeedleState, old: NeedleState) -> None:
        self.series["needle_change"].add(needle.stamp, 1e6 * spatial.length(needle.tip - old.tip))

    def _force_change(self, forces: ToolForces, old: ToolForces) -> None:
        self.series["force_change"].add(forces.stamp, 1e3 * spatial.length(forces.sclera[-1] - old.sclera[-1]))

    def _tip_change(self, tip: TipState, old: TipState) -> None:
        self.series["tip_change"].add(tip.stamp, 1e6 * spatial.length(tip.position - old.position))
