"""Subretinal injection, after Zhou's workflow: enter, register the pivot, swing, and insert under OCT."""

import numpy as np

from eyecell.control.supervisor import REGISTER_PIVOT
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.script import AbortError, Script, Steps
from eyecell.procedures.settings import InjectionSettings
from eyecell.procedures.situation import ARM, IMAGING, TRACKED, Situation
from eyecell.signals import Mode
from eyecell.timing import Every

ENTRY_DEPTH = 0.012
SWING_STANDOFF = 2.5e-3
HOVER_STANDOFF = 0.35e-3
"""Back along the shaft from the ILM: near enough for OCT to see the needle, m."""
MIN_CLEARANCE = 25e-6
"""Over the RPE, m."""
STILL_SPEED, STILL_FORCE = 1e-4, 0.025
FAST, SLOW, PIERCING = 5e-3, 1.5e-3, 0.4e-3
"""m/s."""
DEPTH_GAIN = 18.0
"""1/s."""
AIM_PERIOD = 0.1


class Injection(Script):
    name = "injection"

    def __init__(self, settings: InjectionSettings) -> None:
        super().__init__(Situation(settings.target), settings.max_sclera_force, settings.relative_depth)
        self._settings = settings
        self._aim_period = Every(AIM_PERIOD)

    def steps(self) -> Steps:
        now, trocar = self.situation, np.array(self._settings.trocar)
        yield from self.enable(IMAGING)
        yield from self.move("align", ARM, lambda: trocar - 1e-3 * now.axis, FAST, within=50e-6)
        yield from self.move("approach", ARM, lambda: trocar, SLOW, within=10e-6)
        yield from self.switch("register", REGISTER_PIVOT, Mode.RCM)
        yield from self.until("enter", ARM, lambda: now.tool.insertion_depth >= ENTRY_DEPTH, lambda: FAST * now.axis)
        yield from self.move("swing", IMAGING, self._over_target, FAST, within=0.2e-3)
        yield from self.until("settle", IMAGING, self._eye_is_still, lambda: self.toward(self._over_target(), FAST))
        yield from self.move("descend", IMAGING, self._hover_point, SLOW, within=50e-6)
        yield from self.until("calibrate", TRACKED, self._is_lined_up, lambda: self.toward(self._hover_point(), SLOW))
        yield from self.switch("insert", Mode.INSERTION.value, Mode.INSERTION)
        yield from self.until("insert", TRACKED, lambda: self._depth_to_go() < 5e-6, self._to_depth)
        yield from self.wait("hold", TRACKED, self._settings.hold_time, self._to_depth)
        yield from self.retract()

    def oct_aim(self) -> Array | None:
        """Where to scan: at the target, with the B-scans along the shaft. None while the last aim stands."""
        target = self.situation.target
        if not (np.isfinite(target).all() and self._aim_period.due(self.situation.tool.stamp)):
            return None
        return self.aim_along_shaft(target)

    def _short_of_target(self, standoff: float) -> Array:
        """On the line from the pivot to where the tip is to end, `standoff` before that line meets the ILM."""
        depth = self._settings.relative_depth * self.situation.thickness
        end = self.situation.target - [0, 0, depth]
        direction = spatial.unit(end - self.situation.pivot)
        return end - direction * (standoff + depth / abs(direction[2]))

    def _over_target(self) -> Array:
        return self._short_of_target(SWING_STANDOFF)

    def _hover_point(self) -> Array:
        return self._short_of_target(HOVER_STANDOFF)

    def _eye_is_still(self) -> bool:
        return (
            self.situation.retina_speed < STILL_SPEED and spatial.length(self.situation.tool.sclera_force) < STILL_FORCE
        )

    def _is_lined_up(self) -> bool:
        now = self.situation
        aside = spatial.length(spatial.across(self._hover_point() - now.tip, now.axis))
        return now.needle is not None and now.needle.calibrated and aside < 15e-6 and self._eye_is_still()

    def _depth_to_go(self) -> float:
        return self._settings.relative_depth * self.situation.thickness - self.situation.depth

    def _to_depth(self) -> Array:
        now = self.situation
        if now.thickness - now.depth < MIN_CLEARANCE:
            raise AbortError("the tip came too near the RPE")
        return now.axis * min(max(DEPTH_GAIN * self._depth_to_go() / abs(now.axis[2]), -SLOW), PIERCING)
