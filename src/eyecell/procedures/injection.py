"""Subretinal injection, after Zhou's workflow, with what it leaves to future work: a target, and a moving retina."""

import math

import numpy as np

from eyecell.core.timing import Every
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.intraocular import (
    IntraocularProcedure,
)
from eyecell.procedures.planning import FAINT, MAX_SHIFT, SUSPECT
from eyecell.procedures.script import SLOW, AbortError, Steps
from eyecell.procedures.settings import InjectionSettings
from eyecell.procedures.site import Site
from eyecell.procedures.situation import IMAGING, TRACKED, Situation

HOVER_STANDOFF = 0.35e-3
"""Back along the shaft from the ILM: near enough for OCT to see the needle, m."""
MIN_CLEARANCE = 25e-6
"""Over the RPE, m."""
NEEDLE_REACH = 70e-6
"""How far beside its tip the needle disturbs the retina, m."""
PIERCING = 0.4e-3
"""m/s."""
DEPTH_GAIN = 18.0
"""1/s."""
SIDE_GAIN, SIDE_SPEED = 3.0, 60e-6
"""1/s and m/s."""
WATCH, SETTLED, ARM_LAG = 1.5, 0.3, 0.04
"""How long the retina's motion is watched before piercing, and the depth kept before the hold; the arm's lag, s."""
AIM_PERIOD = 0.1


class Injection(IntraocularProcedure):
    """Without a `site` it takes the target as it is given, and uses neither the map nor the tip's image."""

    name, needs = "injection", IMAGING

    def __init__(self, settings: InjectionSettings, site: Site | None = None) -> None:
        super().__init__(Situation(settings.target, site), settings, settings.relative_depth)
        self._aim_period = Every(AIM_PERIOD)
        self._off_depth = math.inf
        self._paused_depth: float | None = None

    def make_plan(self, wanted: Array) -> tuple[Array, Array]:
        for suspect in (FAINT, SUSPECT):
            place = self.situation.clearance(suspect).nearest_clear(wanted, self._settings.vessel_margin + NEEDLE_REACH)
            if place is not None:
                return place[None], np.array([True])
        raise AbortError(f"no mapped place within {1e3 * MAX_SHIFT:g} mm of the target is clear of vessels")

    def work(self) -> Steps:
        yield from self.move("descend", IMAGING, self._hover_point, SLOW, within=50e-6)
        yield from self.until("calibrate", TRACKED, self._is_lined_up, lambda: self.toward(self._hover_point(), SLOW))
        yield from self.confirm(TRACKED, HOVER_STANDOFF)
        self.at_retina = True
        yield from self.until("insert", TRACKED, self._is_at_depth, self._to_set_depth)
        yield from self.wait("hold", TRACKED, self._settings.hold_time, self._to_set_depth)

    def stay(self) -> Array:
        """A needle at the retina goes on moving with it."""
        if not self.at_retina:
            return np.zeros(3)
        if self._paused_depth is None:
            self._paused_depth = self.situation.depth
        return self._to_depth(self._paused_depth)

    def oct_aim(self) -> Array | None:
        """Where to scan: at the target, with the B-scans along the shaft. None while the last aim stands."""
        target = self.situation.target
        if not (math.isfinite(sum(target.tolist())) and self._aim_period.due(self.situation.tool.stamp)):
            return None
        return self.aim_along_shaft(target)

    def short_of_target(self, standoff: float) -> Array:
        """On the line from the pivot to where the tip is to end, `standoff` before that line meets the ILM."""
        end = self.situation.target - [0, 0, self._set_depth]
        direction = spatial.unit(end - self.situation.pivot)
        return end - direction * (standoff + self._set_depth / abs(direction[2]))

    @property
    def _set_depth(self) -> float:
        return self._settings.relative_depth * self.situation.thickness

    def _hover_point(self) -> Array:
        return self.short_of_target(HOVER_STANDOFF)

    def _is_lined_up(self) -> bool:
        now = self.situation
        aside = spatial.length(spatial.across(self._hover_point() - now.tip, now.axis))
        measured = now.needle is not None and now.needle.calibrated and now.motion.watched >= WATCH
        return measured and aside < 15e-6 and self.eye_is_still()

    def _is_at_depth(self) -> bool:
        """And has been for a while, since the shaft springs forward as the ILM gives way."""
        if abs(self._set_depth - self.situation.depth) > 10e-6:
            self._off_depth = self.clock
        return self.clock - min(self._off_depth, self.clock) >= SETTLED

    def _to_set_depth(self) -> Array:
        self._paused_depth = None
        return self._to_depth(self._set_depth)

    def _to_depth(self, depth: float) -> Array:
        """Along the shaft, and with the retina as it rises and drifts, so that the needle does not shear it."""
        now, soon = self.situation, self.situation.tool.stamp + ARM_LAG
        reached = now.depth
        if now.thickness - reached < MIN_CLEARANCE:
            raise AbortError("the tip came too near the RPE")
        slant, rising = now.axis / abs(now.axis[2]), now.motion.rise(soon - 0.01, soon + 0.01) / 0.02
        advance = min(max(DEPTH_GAIN * (depth - reached), -SLOW), PIERCING * abs(now.axis[2]))
        aside = (now.target - now.tip - slant * (self._set_depth - reached))[:2]
        return slant * advance + np.append(spatial.clamp_length(SIDE_GAIN * aside, SIDE_SPEED), rising)
