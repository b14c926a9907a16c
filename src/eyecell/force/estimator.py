"""Estimates tip force, sclera force and insertion depth from the nine gratings, by beam statics."""

import math

import numpy as np
from pydantic import Field

from eyecell.errors import InputError
from eyecell.files.tool import FIBRES, GRATINGS, ZONES, Gratings
from eyecell.geometry.spatial import Array
from eyecell.settings import Settings
from eyecell.signals import ToolForces, Wavelengths

BOTH = np.ones(2)


class ForceSettings(Settings):
    tare_samples: int = Field(200, ge=1, le=100_000)
    """Number of samples that are averaged into the unloaded wavelengths, at the start and after each tare."""
    depth_min_force: float = Field(0.005, gt=0)
    """Sclera force under which the insertion depth is unknown, N."""


class ForceEstimator:
    """Uses the first samples as the unloaded reference (the tare), and returns NaN until it has them."""

    def __init__(self, settings: ForceSettings, gratings: Gratings) -> None:
        self._settings = settings
        self._zones = np.array(gratings.zones)
        self._matrices = np.array(gratings.matrices)
        thermal = np.array(gratings.thermal).T
        self._thermal = thermal / thermal.mean(axis=0)
        # The forces are linear in the shifts, so one matrix product converts a batch that has no missing peak.
        self._unloaded = np.zeros(GRATINGS)
        self._linear = np.hstack(self._loads(self._moments(np.eye(GRATINGS))))
        self.tare()

    def tare(self) -> None:
        """Starts a new tare: the next samples become the unloaded reference."""
        self._unloaded = np.full(GRATINGS, np.nan)
        self._tare_samples: list[Array] = []

    @property
    def tared(self) -> bool:
        return not math.isnan(self._unloaded[0])

    def finish_tare(self) -> bool:
        """Ends the tare with the samples so far. Returns False if there are none."""
        if self._tare_samples:
            self._unloaded = np.mean(self._tare_samples[: self._settings.tare_samples], axis=0)
        return self.tared

    def update(self, batch: Wavelengths) -> ToolForces:
        if batch.values.shape[1] != GRATINGS:
            raise InputError(f"a sample has {batch.values.shape[1]} wavelengths, but the tool has {GRATINGS} gratings")
        if not self.tared:
            self._tare_samples.extend(batch.values[np.isfinite(batch.values).all(axis=1)])
            if len(self._tare_samples) >= self._settings.tare_samples:
                self.finish_tare()
        return self.forces(batch)

    def forces(self, batch: Wavelengths) -> ToolForces:
        """Returns the forces with the current tare, which it does not update."""
        loads = (batch.values - self._unloaded) @ self._linear
        if not math.isfinite(loads.sum()):
            loads = np.hstack(self._loads(self._moments(batch.values)))
        tip, sclera, moment = loads[:, :2], loads[:, 2:4], loads[:, 4:]
        squared, product = (sclera * sclera) @ BOTH, (moment * sclera) @ BOTH
        squared[squared < self._settings.depth_min_force**2] = np.nan
        return ToolForces(batch.stamps, sclera, tip, self._zones[1] - product / squared)

    def _moments(self, wavelengths: Array) -> Array:
        """Returns the moments, (zones, samples, 2), N m. It subtracts each zone's mean shift, which is thermal only."""
        shifts = (wavelengths - self._unloaded).reshape(-1, FIBRES, ZONES)
        shifts[~np.isfinite(shifts)] = np.nan
        shifts -= self._thermal * (shifts.sum(axis=1, keepdims=True) / FIBRES)
        return np.einsum("zaf,sfz->zsa", self._matrices, shifts)

    def _loads(self, moments: Array) -> tuple[Array, Array, Array]:
        """Returns the tip force, the sclera force, and the sclera's moment at the second zone.

        With distances from the tip, M_j = F_t d_j + F_s (d_j − d_s) for each zone j outside the eye. It holds while
        the first zone is inside the eye and the other two are outside.
        """
        d1, d2, d3 = self._zones
        tip = moments[0] / d1
        sclera_2, sclera_3 = moments[1] - tip * d2, moments[2] - tip * d3
        return tip, (sclera_3 - sclera_2) / (d3 - d2), sclera_2
