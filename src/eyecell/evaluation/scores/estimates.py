"""Scores a stream of estimates against the truth and against the recorded estimates, in constant memory."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eyecell.evaluation.scores.metrics import Metric
from eyecell.evaluation.scores.run import BENT, retina_error
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.signals import NeedleState, RetinaPose, Stamped, TipState, ToolForces, Truth

MAX_UNPAIRED, MAX_PLOTTED = 1000, 2000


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
    (
        "tip_pixel_change_max_px",
        "Against the recording, at most: tip in the image",
        "pixel_change",
        "worst",
        "px",
        None,
    ),
    ("needle_change_max_um", "Against the recording, at most: needle", "needle_change", "worst", "µm", None),
    ("force_change_max_mn", "Against the recording, at most: force", "force_change", "worst", "mN", None),
    ("tip_change_max_um", "Against the recording, at most: tip", "tip_change", "worst", "µm", None),
)
"""Key, label, series, statistic, unit and limit."""


class EstimateScorer:
    def __init__(self, simulated_oct: bool = True) -> None:
        """Real scans show another needle than the simulator's, so their depth is not held against its truth."""
        self._simulated_oct = simulated_oct
        self.series: dict[str, Series] = defaultdict(Series)
        self.restart()

    def restart(self) -> None:
        """When time has run backwards. The statistics go on."""
        self._first: Any = None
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
        """Those that the bag has data for."""
        return [
            Metric(key, label, getattr(self.series[name], statistic), unit, limit)
            for key, label, name, statistic, unit, limit in FIGURES
            if self.series[name].count
        ]

    def _retina_error(self, pose: RetinaPose, truth: RetinaPose) -> None:
        if self._first is None and pose.tracking:
            self._first = truth.map_from_image
        shift, turn = retina_error(
            pose.map_from_image, truth.map_from_image, np.eye(3) if self._first is None else self._first
        )
        self.series["retina_error"].add(pose.stamp, shift)
        self.series["angle_error"].add(pose.stamp, math.degrees(turn))

    def _depth_error(self, needle: NeedleState, truth: Truth) -> None:
        if self._simulated_oct:
            self.series["depth_error"].add(needle.stamp, 1e6 * (needle.depth - truth.depth))

    def _tip_error(self, tip: TipState, truth: Truth) -> None:
        self.series["tip_error"].add(tip.stamp, error := 1e3 * spatial.length(tip.position - truth.tip))
        if spatial.length(truth.unbent[:3, 3] - truth.tip) > BENT:
            self.series["bent_error"].add(tip.stamp, error)
            self.series["deflection"].add(tip.stamp, 1e3 * spatial.length(tip.unbent[:3, 3] - truth.tip))

    def _retina_change(self, pose: RetinaPose, old: RetinaPose) -> None:
        self.series["retina_change"].add(
            pose.stamp, retina_error(pose.map_from_image, old.map_from_image, np.eye(3))[0]
        )

    def _pixel_change(self, tip: Stamped[Array], old: Stamped[Array]) -> None:
        self.series["pixel_change"].add(tip.stamp, spatial.length(tip.value - old.value))

    def _needle_change(self, needle: NeedleState, old: NeedleState) -> None:
        self.series["needle_change"].add(needle.stamp, 1e6 * spatial.length(needle.tip - old.tip))

    def _force_change(self, forces: ToolForces, old: ToolForces) -> None:
        self.series["force_change"].add(forces.stamp, 1e3 * spatial.length(forces.sclera[-1] - old.sclera[-1]))

    def _tip_change(self, tip: TipState, old: TipState) -> None:
        self.series["tip_change"].add(tip.stamp, 1e6 * spatial.length(tip.position - old.position))
