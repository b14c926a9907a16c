"""The nine gratings, read at 1 kHz, with gains, angles and wavelengths a little off their calibration."""

import math

import numpy as np

from eyecell.files.tool import FIBRES, GRATINGS, ZONES, Gratings
from eyecell.geometry.spatial import Array
from eyecell.signals import Truth, Wavelengths
from eyecell.sim.settings import TICK

SAMPLES_PER_TICK = 10
SHARES = np.arange(1, SAMPLES_PER_TICK + 1) / SAMPLES_PER_TICK
AGES = TICK * (1 - SHARES)
NOISE = 1.3e-12
"""Standard deviation of a wavelength: the repeatability published for a related tool, m."""
THERMAL_SHIFT = 10e-12
"""Change of a wavelength with temperature, m/K."""
WARMING = np.array([3.0, 0.5, 0.4])
"""Final temperature rise of each zone, reached with a time constant of 20 s, K."""
LOST_PEAKS = 2e-5


class SimulatedGratings:
    def __init__(self, gratings: Gratings, rng: np.random.Generator) -> None:
        self._rng = rng
        self._zones = np.array(gratings.zones)[:, None]
        self._unloaded = (np.array(gratings.wavelengths) + rng.uniform(-0.2e-9, 0.2e-9, (FIBRES, ZONES))).ravel()
        nominal = np.linalg.pinv(np.array(gratings.matrices))
        sensitivity = nominal + rng.normal(0, 0.004, nominal.shape) * np.abs(nominal).max()
        self._sensitivity = np.einsum("zfa,zy->fzya", sensitivity, np.eye(ZONES)).reshape(GRATINGS, -1)
        self._warm_shift = (THERMAL_SHIFT * rng.normal(1, 0.01, (FIBRES, ZONES)) * WARMING).ravel()
        self._previous: Array | None = None

    def sample(self, truth: Truth) -> Wavelengths:
        """Returns the samples of the tick that ends at `truth`."""
        levers = np.maximum(self._zones - max(truth.insertion_depth, 0.0), 0.0)
        moments = self._zones * truth.tip_force + levers * truth.sclera_force
        end = self._unloaded + self._sensitivity @ moments.ravel() - self._warm_shift * math.expm1(-truth.stamp / 20)
        start, self._previous = end if self._previous is None else self._previous, end
        values = start + SHARES[:, None] * (end - start) + self._rng.normal(0, NOISE, (SAMPLES_PER_TICK, GRATINGS))
        values[self._rng.random(values.shape) < LOST_PEAKS] = np.nan
        return Wavelengths(truth.stamp - AGES, values)
