"""Predicts the retina's vertical motion, to compensate for the scanner's latency."""

import itertools
import math
from collections import deque

import numpy as np

from eyecell.core.kernels import compiled
from eyecell.geometry.spatial import Array

MEMORY, REACH = 6.0, 0.4e-3
"""Age, s, and sideways distance, m, beyond which a scan is dropped."""
PULSE_RATES = np.linspace(0.7, 2.2, 16)
"""Candidate heart rates, Hz, for a cell without a patient monitor."""
BREATHS, PULSES, NOISES = (30e-6, 100e-6), (4e-6, 14e-6), (1.2e-6, 3.5e-6)
"""Candidate sizes of the breath, the pulse and a scan's error, m. The set that explains the scans best is used."""
BREATH_TIME, PULSE_TIME = 1.5, 3.0
"""The times over which the breath, and a pulse of a steady rate, stay predictable, s."""
BEAT_DETAIL, BEAT_CHANGE, BEAT_CHANGE_TIME = 0.1, 0.1, 0.1
"""The finest detail of a beat, s, the share by which one beat differs from the usual, and for how long, s."""
SLOPE, BUMP, BUMP_WIDTH = 0.2, 15e-6, 0.15e-3
"""The retina's slope, and the height and width of its bumps, m."""
MISSED_BEAT, LONGEST_BEAT = 1.22, 3.0
"""After this many usual beats without one, a beat was missed. After this many seconds the monitor is lost."""
LEARNING = 1.0
"""The time for which the retina must have been watched before a motion can be a surprise, s."""
TIME, SINCE_BEAT, X, Y, Z = range(5)


class RetinaMotion:
    """A Gaussian process over the retina's height: the breath, the pulse, and the shape under the moving scan.

    The pulse follows each heartbeat in the same way, however irregular the beats are. Without heartbeats it is taken
    for a sine of unknown rate.
    """

    def __init__(self) -> None:
        self._scans: deque[list[float]] = deque(maxlen=60)
        self._beats: deque[float] = deque(maxlen=8)
        self._known, self._weights, self._sizes = np.zeros((0, 5)), np.zeros(0), np.zeros(4)
        self._usual_beat, self._last_height = math.inf, math.nan
        self._surprise = 0.0

    def add_heartbeat(self, stamp: float) -> None:
        """Takes the time of an R wave."""
        if self._beats and stamp <= self._beats[-1]:
            self._beats.clear()
        self._beats.append(stamp)
        self._usual_beat = float(np.median(np.diff(self._beats))) if len(self._beats) > 2 else math.inf

    def add(self, stamp: float, point: Array) -> None:
        """Adds a scan and refits the model. `point` lies halfway between the ILM and the RPE, in `world`."""
        has_model = self.watched >= LEARNING and math.dist(self._scans[-1][X:Z], point[:2].tolist()) < BUMP_WIDTH
        surprise = abs(point[2] - self.height(stamp)) / max(stamp - self._scans[-1][TIME], 0.1) if has_model else 0.0
        self._surprise = float(surprise)
        self._scans.append([stamp, self._since_beat(stamp), *point.tolist()])
        while stamp - self._scans[0][TIME] > MEMORY or math.dist(self._scans[0][X:Z], point[:2].tolist()) > REACH:
            self._scans.popleft()
        self._known = known = np.array(self._scans)
        if np.isfinite(known[:, SINCE_BEAT]).all():
            candidates = list(itertools.product(BREATHS, PULSES, [0.0], NOISES))
        else:
            candidates = list(itertools.product(BREATHS[1:], [8e-6], PULSE_RATES, [2e-6]))
        heights = known[:, Z] - known[-1, Z]
        covariances = _covariances(known, np.array(candidates))
        weights = np.linalg.solve(covariances, heights[None, :, None])[..., 0]
        best = np.argmin(weights @ heights + np.linalg.slogdet(covariances)[1])
        self._weights, self._sizes = weights[best], np.array(candidates[best])
        self._last_height = known[-1, Z] - self._sizes[3] ** 2 * self._weights[-1]

    def height(self, stamp: float) -> float:
        """Returns z of the retina's middle at that time, at the place of the last scan, m. NaN before the first."""
        return self._last_height + self.rise(self._scans[-1][TIME], stamp) if self._scans else math.nan

    def rise(self, start: float, end: float) -> float:
        """Returns how far the retina rises between two times, m. It is 0 before the first scan."""
        model = self._known, self._weights, self._sizes
        return _height(end, self._since_beat(end), *model) - _height(start, self._since_beat(start), *model)

    @property
    def speed(self) -> float:
        """The retina's vertical speed between the last two scans, beyond what breath and pulse explain, m/s."""
        return self._surprise

    @property
    def watched(self) -> float:
        """The time span of the stored scans, s."""
        return self._scans[-1][TIME] - self._scans[0][TIME] if self._scans else 0.0

    def _since_beat(self, stamp: float) -> float:
        """Returns the time since the last heartbeat, s, or NaN without any."""
        since = next((stamp - beat for beat in reversed(self._beats) if beat <= stamp), math.nan)
        if not since < LONGEST_BEAT:
            return math.nan
        return since % self._usual_beat if since > MISSED_BEAT * self._usual_beat else since


@compiled("ffv")
def _motion_covariance(lag: float, beat_lag: float, sizes: Array) -> float:
    """`sizes` has the breath's and the pulse's, and the pulse's rate, which is 0 if it follows the heartbeats."""
    scaled = math.sqrt(5) * abs(lag) / BREATH_TIME
    breath = sizes[0] ** 2 * (4 + (1 + scaled + scaled**2 / 3) * math.exp(-scaled))
    if sizes[2]:
        return breath + sizes[1] ** 2 * math.exp(-0.5 * (lag / PULSE_TIME) ** 2) * math.cos(math.tau * sizes[2] * lag)
    usual = math.exp(-0.5 * (beat_lag / BEAT_DETAIL) ** 2) if math.isfinite(beat_lag) else 0.0
    return breath + sizes[1] ** 2 * (usual + BEAT_CHANGE**2 * math.exp(-0.5 * (lag / BEAT_CHANGE_TIME) ** 2))


@compiled("mm")
def _covariances(known: Array, candidates: Array) -> Array:
    """Returns the covariance of the scans' heights for each candidate's sizes."""
    matrices = np.empty((len(candidates), len(known), len(known)))
    for row in range(len(known)):
        for column in range(row + 1):
            first, second, last = known[row], known[column], known[-1]
            slope = (first[X] - last[X]) * (second[X] - last[X]) + (first[Y] - last[Y]) * (second[Y] - last[Y])
            apart = ((first[X] - second[X]) ** 2 + (first[Y] - second[Y]) ** 2) / BUMP_WIDTH**2
            shape = SLOPE**2 * slope + BUMP**2 * math.exp(-0.5 * apart)
            lag, beat_lag = first[TIME] - second[TIME], first[SINCE_BEAT] - second[SINCE_BEAT]
            for k in range(len(candidates)):
                value = shape + (row == column) * candidates[k, 3] ** 2
                value += _motion_covariance(lag, beat_lag, candidates[k])
                matrices[k, row, column] = matrices[k, column, row] = value
    return matrices


@compiled("ffmvv")
def _height(stamp: float, since_beat: float, known: Array, weights: Array, sizes: Array) -> float:
    height = 0.0
    for k in range(len(known)):
        height += weights[k] * _motion_covariance(stamp - known[k, TIME], since_beat - known[k, SINCE_BEAT], sizes)
    return height
