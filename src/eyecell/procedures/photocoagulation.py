"""Laser photocoagulation with Micron (Braun et al. 2018, Fig. 8). The beam runs along the shaft."""

import math

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.handheld import HandheldProcedure
from eyecell.procedures.planning import burn_pattern
from eyecell.procedures.script import AbortError, Command, Steps
from eyecell.procedures.settings import InjectionSettings, LaserSettings
from eyecell.procedures.site import Site
from eyecell.procedures.situation import IMAGING, Situation
from eyecell.signals import RetinaPlan

DWELL = 0.2
"""Time for which the spot must stay on target before a pulse, so that the microscope can confirm it, s."""
FRESH_FRAME, FRESH_SPOT = 0.13, 0.2
"""Largest age of the retina's pose, and of the aiming beam's image, at which the laser may fire, s."""
NO_PLACE = "every place of the pattern is near a vessel, in a zone to keep out of, or off the map; move the target"


class Photocoagulation(HandheldProcedure):
    name = "photocoagulation"

    def __init__(self, settings: InjectionSettings, laser: LaserSettings, site: Site) -> None:
        super().__init__(Situation(settings.target, site, beam=True), settings)
        self._laser, self.site = laser, site
        self._last_off_target = -math.inf

    def make_plan(self, wanted: Array) -> tuple[Array, Array]:
        margin = self._settings.vessel_margin
        for fine_allowance in (0.0, margin):
            clearance = self.situation.clearance(fine_allowance=fine_allowance)
            places, allowed = burn_pattern(wanted, self._laser, clearance, margin)
            if allowed.any():
                return places, allowed
        reach = self._settings.max_shift
        if (centre := clearance.nearest_clear(wanted, margin + self._laser.diameter / 2, reach)) is not None:
            places, allowed = burn_pattern(centre, self._laser, clearance, margin)
            if (allowed := allowed & (np.linalg.norm(places - wanted, axis=1) <= reach)).any():
                return places, allowed
        raise AbortError(NO_PLACE)

    def work(self) -> Steps:
        yield from self.descend(self._laser.standoff)
        for index in np.flatnonzero(self.plan.states == RetinaPlan.PLANNED).tolist():
            self.situation.aim_at(self.plan.places[index])
            why = "the spot does not stay on its target"
            yield from self.until("aim", IMAGING, self._may_fire, self._hold, why=why)
            self._phase = "fire"
            yield self._hold(self._laser.pulse)
            self.plan = self.plan.with_done(index, self.situation.tool.stamp)
            yield from self.wait("fire", IMAGING, self._laser.pulse + 0.01, self._hold)

    def stay(self) -> Array:
        self._last_off_target = self.situation.tool.stamp
        return super().stay()

    def _hold(self, pulse: float = 0.0) -> Command:
        tip = self.site.on_retina(self.situation.target) - self._laser.standoff * self.situation.axis
        return self.guide(tip[None], tip, pulse)

    def _may_fire(self) -> bool:
        situation = self.situation
        error = spatial.length((self.site.beam_spot(situation.tip, situation.axis) - situation.target)[:2])
        if not error < 2 * self._laser.tolerance:
            self._last_off_target = situation.tool.stamp
        fresh = situation.age("retina pose") < FRESH_FRAME and situation.age("tip in view") < FRESH_SPOT
        return fresh and error < self._laser.tolerance and situation.tool.stamp - self._last_off_target >= DWELL
