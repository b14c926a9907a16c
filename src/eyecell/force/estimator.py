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
    max_tare_force: float = Field(0.005, gt=0, le=0.05)
    """Force on the shaft or the tip, by the first tare, above which another tare is refused, N."""
    depth_min_force: float = Field(0.005, gt=0)
    """Sclera force under which the insertion depth is unknown, N."""


class ForceEstimator:
    """Uses the first samples as the unloaded reference (the tare), and returns NaN until it has them.

    A later tare may only correct drift. `stored` is `tares` from before a restart, which then counts as the first.
    """

    def __init__(self, settings: ForceSettings, gratings: Gratings, stored: Array | None = None) -> None:
        self._settings = settings
        self._zones = np.array(gratings.zones)
        self._matrices = np.array(gratings.matrices)
        thermal = np.array(gratings.thermal).T
        self._thermal = thermal / thermal.mean(axis=0)
        # The forces are linear in the shifts, so one matrix product converts a batch that has no missing peak.
        self._unloaded = np.zeros(GRATINGS)
        self._linear = np.hstack(self._loads(self._moments(np.eye(GRATINGS))))
        self._first_tare, self._unloaded = np.full((2, GRATINGS), np.nan) if stored is None else stored
        self._tare_samples: list[Array] | None = []
        self._newest = np.full((1, GRATINGS), np.nan)
        self.refusal = ""
        """Why the last tare was not taken. It is empty if it was."""

    def tare(self) -> None:
        """Starts a new tare from the next samples; until then the old one holds. Raises InputError under load."""
        if refusal := self._find_load(self._newest):
            raise InputError(refusal)
        self._tare_samples = []

    @property
    def tares(self) -> Array:
        """The unloaded wavelengths by the first tare and by the present one, (2, gratings), m."""
        return np.array([self._first_tare, self._unloaded])

    @property
    def taring(self) -> bool:
        return self._tare_samples is not None

    @property
    def tared(self) -> bool:
        return not math.isnan(self._unloaded[0])

    def finish_tare(self) -> bool:
        """Ends the tare with the samples so far. Returns False if there are none."""
        if self._tare_samples:
            samples, self._tare_samples = np.array(self._tare_samples[: self._settings.tare_samples]), None
            self.refusal = self._find_load(samples)
            if not self.refusal:
                self._first_tare = self._first_tare if self.tared else samples.mean(axis=0)
                self._unloaded = samples.mean(axis=0)
        return self.tared

    def update(self, batch: Wavelengths) -> ToolForces:
        if batch.values.shape[1] != GRATINGS:
            raise InputError(f"a sample has {batch.values.shape[1]} wavelengths, but the tool has {GRATINGS} gratings")
        self._newest = batch.values if math.isfinite(batch.values.sum()) else self._newest
        if self._tare_samples is not None:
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
        depth = self._zones[1] - product / squared
        return ToolForces(batch.stamps, sclera, tip, depth, self._zones[1] * sclera - moment)

    def _find_load(self, samples: Array) -> str:
        """Returns why the samples cannot be a tare, or "". Against the first tare, small steps cannot add up."""
        loads = (samples.mean(axis=0) - self._first_tare) @ self._linear
        for place, force in (("shaft", math.hypot(*loads[2:4])), ("tip", math.hypot(*loads[:2]))):
            if force > self._settings.max_tare_force:
                return f"the {place} is loaded with {force * 1e3:.0f} mN, so the old tare is kept"
        return ""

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
