"""Vessel tracing with Micron (Braun et al. 2018, Fig. 7): a fixture from the map keeps the tip over a vessel."""

from dataclasses import replace

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.procedures.handheld import HandheldProcedure
from eyecell.procedures.planning import STEP, vessel_path
from eyecell.procedures.script import AbortError, Command, Steps
from eyecell.procedures.settings import InjectionSettings, TracingSettings
from eyecell.procedures.site import Site
from eyecell.procedures.situation import IMAGING, Situation

MAX_LEAD = 0.8e-3
"""Largest distance by which the cue may be ahead of the tip, m."""
ARRIVED = 0.3e-3
AVASCULAR = 0.5e-3
"""No wide vessel comes this near to the fovea's centre, m. A line there is the edge of a lesion."""
TIMEOUT = 120.0


class Tracing(HandheldProcedure):
    name, harms_tissue = "vessel tracing", False

    def __init__(self, settings: InjectionSettings, tracing: TracingSettings, site: Site) -> None:
        super().__init__(Situation(settings.target, site), settings)
        self._tracing, self.site = tracing, site
        self._cue_distance, self._cue_time = 0.0, 0.0

    def make_plan(self, wanted: Array) -> tuple[Array, Array]:
        vessels, zones = self.situation.vessels, self.situation.keep_out
        if zones and (fovea := zones.centres.get("fovea")) is not None:
            lines = [line for line in vessels.lines if np.linalg.norm(line[:, :2] - fovea, axis=1).min() > AVASCULAR]
            vessels = replace(vessels, lines=lines)
        if (path := vessel_path(vessels, wanted, self._tracing)) is None:
            raise AbortError("no mapped vessel near the target is wide, long and straight enough to trace")
        return path, np.ones(len(path), bool)

    def short_of_target(self, standoff: float) -> Array:
        """Returns the point `standoff` before the target: straight above it, once the plan is made."""
        if not self._planned:
            return super().short_of_target(standoff)
        return self.site.on_retina(self.situation.target) + np.array([0, 0, standoff])

    def scan_centre(self) -> Array:
        return self.site.on_retina(self.situation.tip) if self.at_retina else super().scan_centre()

    def work(self) -> Steps:
        yield from self.descend(self._tracing.height)
        self._cue_time = self.clock
        end = self._tracing.length - ARRIVED
        yield from self.until("trace", IMAGING, lambda: self._progress() >= end, self._advance_cue, TIMEOUT)

    def _curve(self) -> Array:
        return self.site.on_retina(self.situation.in_world(self.plan.places)) + np.array([0, 0, self._tracing.height])

    def _progress(self) -> float:
        """Returns the distance along the path of the point nearest to the tip, m."""
        return STEP * int(np.linalg.norm(self._curve() - self.situation.tip, axis=1).argmin())

    def _advance_cue(self) -> Command:
        step = self._tracing.speed * (self.clock - self._cue_time)
        self._cue_distance = min(self._cue_distance + step, self._progress() + MAX_LEAD)
        self._cue_time, curve = self.clock, self._curve()
        index = min(int(self._cue_distance / STEP), len(curve) - 1)
        self.situation.aim_at(self.plan.places[index])
        return self.guide(curve, curve[index])
