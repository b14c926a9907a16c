"""Ebrahimi's online estimates of θ = 1/3EI from a stereo camera (sections IV and V), in SI units."""

import math
from collections import deque
from typing import NamedTuple

from eyecell.fusion.settings import FusionSettings
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array

PAIR_GAP = 0.5
"""The time between the samples i and j of (42), s."""
HIDDEN_AFTER = 0.3
BENT = 0.5e-3
"""The least deflection, or change of deflection, for a sample to count toward the learning time, m."""


class StiffnessSample(NamedTuple):
    stamp: float
    seen: Array
    """P: the tip from the camera. It is in `world` for the methods that need a registration."""
    unbent: Array
    """G: the unbent tip in `world`."""
    load: Array
    """U of (14), rotated into `world`, N m³."""


class OnlineStiffness:
    """Estimates θ by least squares or by an adaptive law. Both reduce a sample to regressor · θ = response."""

    def __init__(self, settings: FusionSettings, stiffness: float) -> None:
        self._settings, self._nominal = settings, 1 / stiffness
        self._registered, self._adaptive = settings.method in ("lsq", "ad"), settings.method in ("ad", "riad")
        self._least_squares = self._adapted = self._nominal
        self._squares = self._products = self._learned_for = 0.0
        self._recent: deque[StiffnessSample] = deque(maxlen=200)

    def theta(self, now: float) -> float:
        """Returns θ. While the tip is hidden, an adaptive method falls back on least squares (the paper's Fig. 15)."""
        visible = bool(self._recent) and now - self._recent[-1].stamp < HIDDEN_AFTER
        return self._adapted if self._adaptive and (visible or not self._squares) else self._least_squares

    def add(self, sighting: StiffnessSample) -> None:
        elapsed = min(sighting.stamp - self._recent[-1].stamp, HIDDEN_AFTER) if self._recent else 0.0
        equation = self._direct(sighting) if self._registered else self._by_differences(sighting)
        self._recent.append(sighting)
        if equation is None:
            return
        regressor, response, bend = equation
        if bend > BENT and self._learned_for < self._settings.learning_time:
            self._learned_for += elapsed
            self._squares, self._products = self._squares + regressor**2, self._products + regressor * response
            self._least_squares = self._bounded(self._products / self._squares)  # (19)
        # Equation (21), integrated by an implicit step, which is stable at any gain.
        at_one_millimetre = (1e-3 / self._nominal) ** (1 if self._registered else 2)
        gain = self._settings.adaptation_rate * elapsed / at_one_millimetre**2
        self._adapted = self._bounded((self._adapted + gain * regressor * response) / (1 + gain * regressor**2))

    def _direct(self, sighting: StiffnessSample) -> tuple[float, float, float]:
        """Returns the regressor, the response and the deflection, by (15) and (16)."""
        load = spatial.length(sighting.load)
        return load, spatial.length(sighting.seen - sighting.unbent), load * self._nominal

    def _by_differences(self, now: StiffnessSample) -> tuple[float, float, float] | None:
        """Solves (47) to (50) with the nearer root. The plus root is wrong when the tip moves less than the robot."""
        then = next((old for old in reversed(self._recent) if now.stamp - old.stamp >= PAIR_GAP), None)
        if then is None or now.stamp - then.stamp > 1.5 * PAIR_GAP:
            return None
        v1, v2, moved = now.load - then.load, then.unbent - now.unbent, now.seen - then.seen
        b, middle = float(v1 @ v1), float(v1 @ v2)
        radicand = middle**2 - b * (v2 @ v2 - moved @ moved)
        if radicand < 0:
            return None
        roots = middle + math.sqrt(radicand), middle - math.sqrt(radicand)
        return b, min(roots, key=lambda root: abs(root - b * self.theta(now.stamp))), math.sqrt(b) * self._nominal

    def _bounded(self, theta: float) -> float:
        return min(max(theta, self._nominal / 10), self._nominal * 10)
