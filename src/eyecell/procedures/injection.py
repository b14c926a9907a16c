"""Subretinal injection after Zhou's workflow, plus what the paper leaves open: a target, and a moving retina."""

import itertools
import math
from dataclasses import replace

import numpy as np

from eyecell.control.safety.rules import BAND_MARGIN
from eyecell.control.safety.supervisor import LEAN
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.intraocular import IntraocularProcedure
from eyecell.procedures.piercing import Piercing
from eyecell.procedures.planning import FAINT_VESSEL_THRESHOLD, MAX_SHIFT, VESSEL_THRESHOLD
from eyecell.procedures.script import SLOW, AbortError, Command, Steps
from eyecell.procedures.settings import InjectionSettings
from eyecell.procedures.site import Site
from eyecell.procedures.situation import IMAGING, TRACKED, Situation
from eyecell.procedures.survey import REACH
from eyecell.signals import ProcedureStatus, TipState

HOVER_STANDOFF = 0.35e-3
"""Distance along the shaft from the ILM at which the tip waits, near enough for OCT to see the needle, m."""
MIN_CLEARANCE = 25e-6
"""Height of the tip over the RPE below which the injection is aborted, m."""
NEEDLE_REACH = 70e-6
"""Radius around the tip within which the needle disturbs the retina, m."""
PIERCING = 0.4e-3
"""Highest speed of the needle into the retina, m/s."""
DEPTH_GAIN = 18.0
"""Proportional gain of the depth control, 1/s."""
SIDE_GAIN, SIDE_SPEED = 3.0, 60e-6
"""Proportional gain, 1/s, and speed limit, m/s, of sideways corrections in the retina."""
WATCH, SETTLED, ARM_LAG = 1.5, 0.3, 0.04
"""Time to observe the retina before piercing, time at the set depth before the hold, and the arm's lag, s."""
PRELOAD, HANDHELD_PRELOAD = 0.009, 0.02
"""The force with which the shaft rests on the trocar's wall, N. A hand's tremor must not lift it off.

A shaft that floats in the trocar's play feels a jolt too late.
"""
LEAN_TIME = 1.2
MAX_OUTER_BANDS = 100e-6
"""The RPE lies at most this far under the first outer band, m. A deeper band is the choroid."""
SHORT_OF_BOUND, MAX_SHORTFALL = 3e-6, 15e-6
"""How far the tip stays above the guard's depth bound, and by how much that may reduce the set depth, m."""
MAX_DEPTH_ERROR, MAX_SIDE_ERROR = 25e-6, 60e-6
"""The estimated errors at which a hold has failed, m, if they last for longer than the noise does."""
NOISE_TIME = 0.08
WIGGLE, WIGGLE_PERIOD, WIGGLES = 0.12e-3, 0.7, 3
"""The tip backs off by this much and returns, m, in this time, s, this often. OCT then shows the robot's backlash."""
PUSH_CLEARANCE, PUSH_TIME = 42e-6, 1.0
"""The height over the RPE, m, down to which the tip presses on an ILM that has not given, and for how long, s."""
SETTLING, MAX_SITES = 5.0, 12
NO_SITE = "OCT shows no sure RPE at any clear place near the target; choose a target beside the lesion"
NOT_SETTLED = "the tip does not stay at its depth, because the retina moves too much; check /patient/heartbeat"
NOT_LINED_UP = "the microscope and OCT do not both show a steady tip over the target"


class Injection(IntraocularProcedure):
    """The injection. Without a `site` it uses the target as given, and neither the map nor the tip's image."""

    name, needs = "injection", IMAGING
    pierced = False
    """Whether it has sensed that the needle pierced the ILM."""

    def __init__(self, settings: InjectionSettings, site: Site | None = None, preload: float = PRELOAD) -> None:
        super().__init__(Situation(settings.target, site), settings, settings.relative_depth)
        self._preload, self._piercing = preload, Piercing()
        self._last_off_depth = self._last_in_place = self._pushed_fully = math.inf
        self._unfit: list[Array] = []
        self._paused_depth: float | None = None

    def make_plan(self, wanted: Array) -> tuple[Array, Array]:
        """Returns the nearest place that is clear, unless OCT has found it unfit. `find_site` then looks at it."""
        situation, reach = self.situation, self._settings.max_shift
        margin = self._settings.vessel_margin + NEEDLE_REACH

        def may_suit(places: Array) -> Array:
            scanned, suits = situation.survey.judge(places, situation.registration)
            return (suits | ~scanned) & np.all([np.linalg.norm(places - p, axis=1) > REACH for p in self._unfit], axis=0)

        clearances = [situation.clearance(threshold) for threshold in (FAINT_VESSEL_THRESHOLD, VESSEL_THRESHOLD)]
        for within, clearance in itertools.product(sorted({min(MAX_SHIFT, reach), reach}), clearances):
            if (place := clearance.nearest_clear(wanted, margin, within, may_suit)) is not None:
                return place[None], np.array([True])
        if clearances[-1].nearest_clear(wanted, margin, reach) is None:
            raise AbortError(f"no mapped place within {1e3 * reach:g} mm of the target is clear of vessels")
        raise AbortError(NO_SITE)

    def find_site(self) -> Steps:
        """Plans, and looks at the planned place with OCT, until a needle's depth can be tracked there."""
        situation = self.situation
        for _ in range(MAX_SITES):
            yield from super().find_site()
            yield from self.scanning.look("plan", self.needs)
            if situation.survey.judge(self.plan.places, situation.registration)[1].all():
                return
            self._unfit.append(self.plan.places[0])
        raise AbortError(NO_SITE)

    def work(self) -> Steps:
        yield from self._lean_on_trocar()
        yield from self.move("descend", IMAGING, self._hover_point, SLOW, within=50e-6)
        start = self.clock
        yield from self.wait("calibrate", TRACKED, WIGGLES * WIGGLE_PERIOD, lambda: self._wiggle(self.clock - start))
        yield from self.until("calibrate", TRACKED, self._is_lined_up, lambda: self.toward(self._hover_point(), SLOW), why=NOT_LINED_UP)
        yield from self.confirm(TRACKED, HOVER_STANDOFF)
        self._check_layers()
        self.at_retina = True
        yield from self.until("insert", TRACKED, lambda: self.pierced, self._push)
        self._last_off_depth = self.clock
        yield from self.until("insert", TRACKED, self._is_at_depth, self._to_set_depth, SETTLING, why=NOT_SETTLED)
        self._last_in_place = self.clock
        yield from self.wait("hold", TRACKED, self._settings.hold_time, self._hold)

    def update(self, tip: TipState) -> tuple[Command | None, ProcedureStatus]:
        command, status = super().update(tip)
        if status.phase in ("calibrate", "confirm", "insert", "hold", "paused") and self.situation.needle:
            self._sense_piercing()
        return command, replace(status, pierced=self.pierced)

    def stay(self) -> Array:
        """Returns the velocity during a pause. A needle at the retina keeps its depth, and so moves with the retina."""
        if not self.at_retina:
            return np.zeros(3)
        if self._paused_depth is None:
            self._paused_depth = self.situation.depth
        return self._velocity_to_depth(self._paused_depth)

    def short_of_target(self, standoff: float) -> Array:
        """Returns the point `standoff` before the ILM, on the line from the pivot to the tip's final position."""
        end = self.situation.target - [0, 0, self._set_depth]
        direction = spatial.unit(end - self.situation.pivot)
        return end - direction * (standoff + self._set_depth / abs(direction[2]))

    @property
    def _set_depth(self) -> float:
        wanted, deepest = self._wanted_depth, self.situation.min_thickness - BAND_MARGIN - SHORT_OF_BOUND
        return deepest if deepest < wanted else wanted

    @property
    def _wanted_depth(self) -> float:
        return self._settings.relative_depth * self.situation.thickness

    def _check_layers(self) -> None:
        """Raises AbortError unless the RPE and the first outer band agree that the set depth is safe."""
        rpe, band = self.situation.thickness, self.situation.min_thickness
        if rpe - band > MAX_OUTER_BANDS or self._wanted_depth - self._set_depth > MAX_SHORTFALL:
            raise AbortError(
                f"OCT shows the RPE {1e6 * rpe:.0f} µm deep, but a band at {1e6 * band:.0f} µm could be it"
            )

    def _sense_piercing(self) -> None:
        situation, piercing = self.situation, self._piercing
        tool = situation.tool.unbent
        insertion_depth = float((tool[:3, 3] - situation.pivot) @ situation.axis)
        for forces in situation.forces:
            piercing.add_forces(forces, spatial.unit(tool[2, :2] + 1e-9), insertion_depth, situation.depth)
        if situation.needle:
            piercing.add_scan(situation.needle)
        self.pierced = piercing.sensed

    def _push(self) -> Array:
        """Returns the velocity that presses on the ILM until it gives, past the set depth if need be."""
        situation, self._paused_depth = self.situation, None
        self._check_layers()
        deepest = min(situation.thickness - PUSH_CLEARANCE, situation.min_thickness - BAND_MARGIN - SHORT_OF_BOUND)
        deepest = max(deepest, self._set_depth)
        if situation.depth > deepest - 15e-6:
            self._pushed_fully = min(self._pushed_fully, self.clock)
        if self.clock - self._pushed_fully > PUSH_TIME:
            raise AbortError(f"the ILM is not pierced at the {1e6 * deepest:.0f} µm that are safe; choose a thicker place")
        return self._velocity_to_depth(deepest)

    def _hold(self) -> Array:
        """Returns the velocity of the hold. It aborts if the tip is not where `done` would claim that it was."""
        situation = self.situation
        depth_error, side_error = (
            situation.depth - self._set_depth,
            spatial.length((situation.target - situation.tip)[:2]),
        )
        if self._piercing.looks_intact:
            raise AbortError("OCT shows the ILM still pressed down, so it may not be pierced; try another place")
        if abs(depth_error) <= MAX_DEPTH_ERROR and side_error <= MAX_SIDE_ERROR:
            self._last_in_place = self.clock
        if self.clock - self._last_in_place > NOISE_TIME:
            raise AbortError(
                f"the tip is {1e6 * depth_error:+.0f} µm off its depth and {1e6 * side_error:.0f} µm aside"
            )
        return self._to_set_depth()

    def _lean_on_trocar(self) -> Steps:
        """Begins the descent, and meanwhile moves the pivot sideways until the shaft rests on the trocar's wall."""
        end = self.clock + LEAN_TIME

        def rests() -> bool:
            return spatial.length(self.situation.tool.sclera_force) > self._preload or self.clock > end

        yield from self.until(
            "descend", IMAGING, rests, lambda: Command(self.toward(self._hover_point(), SLOW), mode=LEAN)
        )

    def _hover_point(self) -> Array:
        return self.short_of_target(HOVER_STANDOFF)

    def _wiggle(self, time: float) -> Array:
        angle, axis = math.tau * time / WIGGLE_PERIOD, self.situation.axis
        goal = self.short_of_target(HOVER_STANDOFF + WIGGLE * (1 - math.cos(angle)) / 2)
        return self.toward(goal, SLOW) - WIGGLE * math.pi / WIGGLE_PERIOD * math.sin(angle) * axis

    def _is_lined_up(self) -> bool:
        situation = self.situation
        side_error = spatial.length(spatial.across(self._hover_point() - situation.tip, situation.axis))
        measured = situation.needle is not None and situation.needle.calibrated and situation.motion.watched >= WATCH
        seen = situation.site is None or situation.detections_since(situation.tool.stamp - 1.0) >= 5
        return measured and seen and side_error < 15e-6 and self.eye_is_still()

    def _is_at_depth(self) -> bool:
        """Returns whether the depth has stayed right for a while. The shaft springs forward when the ILM is pierced."""
        if abs(self._set_depth - self.situation.depth) > 15e-6:
            self._last_off_depth = self.clock
        return self.clock - min(self._last_off_depth, self.clock) >= SETTLED

    def _to_set_depth(self) -> Array:
        self._paused_depth = None
        self._check_layers()
        return self._velocity_to_depth(self._set_depth)

    def _velocity_to_depth(self, depth: float) -> Array:
        """Returns a velocity along the shaft, plus the retina's own motion so that the needle does not shear it."""
        situation, soon = self.situation, self.situation.tool.stamp + ARM_LAG
        current_depth = situation.depth
        if situation.thickness - current_depth < MIN_CLEARANCE:
            raise AbortError("the tip came too near the RPE")
        slant = situation.axis / abs(situation.axis[2])
        rise_speed = situation.motion.rise(soon - 0.01, soon + 0.01) / 0.02
        descent_speed = min(max(DEPTH_GAIN * (depth - current_depth), -SLOW), PIERCING * abs(situation.axis[2]))
        side_error = (situation.target - situation.tip - slant * (self._set_depth - current_depth))[:2]
        rise_speed += situation.backlash.take_up(rise_speed - descent_speed)
        return slant * descent_speed + np.append(spatial.clamp_length(SIDE_GAIN * side_error, SIDE_SPEED), rise_speed)
