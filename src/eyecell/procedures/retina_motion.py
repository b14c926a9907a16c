"""Predicts the retina's vertical motion, to compensate for the scanner's latency."""

import math
from collections import deque

import numpy as np

from eyecell.geometry.spatial import Array

MEMORY, REACH = 4.0, 0.4e-3
"""Age, s, and sideways distance, m, beyond which a scan is dropped."""
PULSE_RATES = np.linspace(0.7, 2.2, 16)
"""Candidate heart rates, Hz. The one that explains the scans best is used."""
SLOW, SLOW_TIME = 50e-6, 1.1
PULSE, PULSE_TIME = 8e-6, 3.0
"""Amplitude, m, and correlation time, s, of the pulse. SLOW and SLOW_TIME are the same for slow motion."""
SLOPE, NOISE = 0.2, 2e-6


class RetinaMotion:
    """A Gaussian process over the retina's height: any slow motion, a pulse of unknown rate, and a slope."""

    def __init__(self) -> None:
        self._scans: deque[list[float]] = deque(maxlen=60)
        self._stamps, self._weights, self._pulse_rate = np.zeros(0), np.zeros(0), 0.0

    def add(self, stamp: float, point: Array) -> None:
        """Adds a scan and refits the model. `point` lies halfway between the ILM and the RPE, in `world`."""
        self._scans.append([stamp, *point.tolist()])
        while stamp - self._scans[0][0] > MEMORY or math.dist(self._scans[0][1:3], point[:2].tolist()) > REACH:
            self._scans.popleft()
        scans = np.array(self._scans) - self._scans[-1]
        covariances = _covariance(scans[:, :1] - scans[:, 0], PULSE_RATES[:, None, None])
        covariances += SLOPE**2 * scans[:, 1:3] @ scans[:, 1:3].T + NOISE**2 * np.eye(len(scans))
        weights = np.linalg.solve(covariances, scans[None, :, 3:])[..., 0]
        best = np.argmin(weights @ scans[:, 3] + np.linalg.slogdet(covariances)[1])
        self._stamps, self._weights, self._pulse_rate = scans[:, 0] + stamp, weights[best], PULSE_RATES[best]

    def rise(self, start: float, end: float) -> float:
        """Returns how far the retina rises between two times, m. It is 0 before the first scan."""
        before, after = _covariance(np.array([[start], [end]]) - self._stamps, self._pulse_rate) @ self._weights
        return float(after - before)

    @property
    def speed(self) -> float:
        """The retina's vertical speed between the last two scans, m/s."""
        if len(self._scans) < 2:
            return 0.0
        before, last = self._scans[-2], self._scans[-1]
        return abs(last[3] - before[3]) / max(last[0] - before[0], 0.1)

    @property
    def watched(self) -> float:
        """The time span of the stored scans, s."""
        return self._scans[-1][0] - self._scans[0][0] if self._scans else 0.0


def _covariance(lags: Array, pulse_rate: Array | float) -> Array:
    slow = SLOW**2 * (4 + np.exp(-0.5 * (lags / SLOW_TIME) ** 2))
    return slow + PULSE**2 * np.exp(-0.5 * (lags / PULSE_TIME) ** 2) * np.cos(math.tau * pulse_rate * lags)
