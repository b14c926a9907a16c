"""Subretinal injection after Zhou's workflow, plus what the paper leaves open: a target, and a moving retina."""

import math
from dataclasses import replace

import numpy as np

from eyecell.control.safety.supervisor import LEAN
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.injection_site import NO_SITE, choose_site
from eyecell.procedures.insertion import Insertion
from eyecell.procedures.intraocular import IntraocularProcedure
from eyecell.procedures.script import SLOW, AbortError, Command, Steps
from eyecell.procedures.settings import InjectionSettings
from eyecell.procedures.site import Site
from eyecell.procedures.situation import IMAGING, TRACKED, Situation
from eyecell.signals import ProcedureStatus, TipState

HOVER_STANDOFF = 0.35e-3
"""Distance along the shaft from the ILM at which the tip waits, near enough for OCT to see the needle, m."""
MAX_SITES, MAX_DESCENTS, MAX_DOUBTS = 12, 3, 1
"""The most places that OCT looks at for one plan, that the needle descends to, and unsure scans over the last."""
WATCH, SETTLING, VERIFY = 1.5, 5.0, 0.2
"""Time to observe the retina before piercing, longest time to settle at the depth, and time for the last scan, s."""
WIGGLE, WIGGLE_PERIOD, WIGGLES = 0.12e-3, 0.7, 3
"""The tip backs off by this much and returns, m, in this time, s, this often. OCT then shows the robot's backlash."""
PRELOAD, HANDHELD_PRELOAD = 0.009, 0.02
"""The force with which the shaft rests on the trocar's wall, N. A hand's tremor must not lift it off.

A shaft that floats in the trocar's play feels a jolt too late.
"""
LEAN_TIME, BACK_OFF_TIME = 1.2, 0.5
NOT_DOWN = "the tip cannot reach the retina; check that OCT shows the needle there, or choose another target"
NOT_LINED_UP = "the microscope and OCT do not both show a steady tip over the target"
NOT_SETTLED = "the tip does not stay at its depth, because the retina moves too much; check /patient/heartbeat"


class Injection(IntraocularProcedure):
    """The injection. Without a `site` it uses the target as given, and neither the map nor the tip's image."""

    name, needs = "injection", IMAGING

    def __init__(
        self, settings: InjectionSettings, site: Site | None = None, preload: float = PRELOAD, handheld: bool = False
    ) -> None:
        super().__init__(Situation(settings.target, site), settings, settings.relative_depth)
        self._preload, self._handheld = preload, handheld
        self._insertion = Insertion(self, settings.relative_depth, handheld)
        self._unfit: list[Array] = []
        self._doubts: set[float] = set()
        """The stamps of the scans at the hover point that did not show the needle over a sure RPE."""

    def make_plan(self, wanted: Array) -> tuple[Array, Array]:
        return choose_site(self.situation, self._settings, wanted, self._unfit)[None], np.array([True])

    def find_site(self) -> Steps:
        """Plans, and looks at the planned place with OCT, until a needle's depth can be tracked there."""
        situation = self.situation
        for _ in range(MAX_SITES):
            yield from super().find_site()
            yield from self.stand_off()
            start = situation.tool.stamp
            yield from self.scanning.look("plan", self.needs)
            if situation.survey.judge(self.plan.places, situation.registration, since=start)[1].all():
                return
            self._unfit.append(self.plan.places[0])
        raise AbortError(NO_SITE)

    def work(self) -> Steps:
        for tries_left in reversed(range(MAX_DESCENTS)):
            yield from self._descend()
            if self._site_holds() or not tries_left:
                yield from self._press()
                # After a piercing that was missed, another try would make a second hole.
                if self._insertion.pierced or not (tries_left and self._insertion.looks_intact):
                    break
            yield from self._move_on()
        insertion = self._insertion
        if not insertion.pierced:
            safe = 1e6 * insertion.deepest
            raise AbortError(f"the ILM has not given at the {safe:.0f} µm that are safe; try a thicker place")
        yield from self.until("insert", TRACKED, insertion.has_settled, insertion.to_set_depth, SETTLING, NOT_SETTLED)
        yield from self.wait("hold", TRACKED, self._settings.hold_time, insertion.hold)
        yield from self.wait("verify", TRACKED, VERIFY, insertion.hold)

    def update(self, tip: TipState) -> tuple[Command | None, ProcedureStatus]:
        command, status = super().update(tip)
        if self._phase in ("calibrate", "confirm", "insert", "hold"):
            self._insertion.sense()
        return command, replace(status, pierced=True) if self._insertion.pierced else status

    def stay(self) -> Array:
        """Returns the velocity during a pause. A needle at the retina keeps its depth, and so moves with the retina."""
        return self._insertion.stay() if self.at_retina else np.zeros(3)

    def short_of_target(self, standoff: float) -> Array:
        """Returns the point `standoff` before the ILM, on the line from the pivot to the tip's final position."""
        depth = self._insertion.set_depth
        end = self.situation.target - [0, 0, depth]
        direction = spatial.unit(end - self.situation.pivot)
        return end - direction * (standoff + depth / abs(direction[2]))

    def _descend(self) -> Steps:
        """Goes to the hover point, and moves to and fro there while OCT watches the needle and the retina."""
        yield from self._lean_on_trocar()
        yield from self.move("descend", IMAGING, self._hover_point, SLOW, within=50e-6, why=NOT_DOWN)
        start, self._doubts = self.clock, set()
        yield from self.wait("calibrate", IMAGING, WIGGLES * WIGGLE_PERIOD, lambda: self._wiggle(self.clock - start))

    def _press(self) -> Steps:
        yield from self.until("calibrate", TRACKED, self._is_lined_up, self._hover, why=NOT_LINED_UP)
        yield from self.confirm(TRACKED, HOVER_STANDOFF)
        self._insertion.check_layers()
        self.at_retina = True
        yield from self.until("insert", TRACKED, self._insertion.has_pushed, self._insertion.push)

    def _move_on(self) -> Steps:
        """Backs off along the shaft, and plans another place. The operator must confirm that one too."""
        self._unfit.append(self.plan.places[0])
        self.at_retina = self._confirmed = False
        yield from self.wait("plan", IMAGING, BACK_OFF_TIME, lambda: -SLOW * self.situation.axis)
        self._insertion = Insertion(self, self._settings.relative_depth, self._handheld)
        yield from self.stand_off()
        yield from self.find_site()

    def _site_holds(self) -> bool:
        """Returns whether OCT is as sure of the layers with the needle over them as it was without."""
        return len(self._doubts) <= MAX_DOUBTS and not self._insertion.doubt_of_layers()

    def _lean_on_trocar(self) -> Steps:
        """Begins the descent, and meanwhile moves the pivot sideways until the shaft rests on the trocar's wall."""
        end = self.clock + LEAN_TIME

        def rests() -> bool:
            return spatial.length(self.situation.tool.sclera_force) > self._preload or self.clock > end

        yield from self.until("descend", IMAGING, rests, lambda: Command(self._hover(), mode=LEAN))

    def _hover_point(self) -> Array:
        return self.short_of_target(HOVER_STANDOFF)

    def _hover(self) -> Array:
        return self.toward(self._hover_point(), SLOW)

    def _wiggle(self, time: float) -> Array:
        if (scan := self.situation.scan) and scan is not self.situation.needle:
            self._doubts.add(scan.stamp)
        angle, axis = math.tau * time / WIGGLE_PERIOD, self.situation.axis
        goal = self.short_of_target(HOVER_STANDOFF + WIGGLE * (1 - math.cos(angle)) / 2)
        return self.toward(goal, SLOW) - WIGGLE * math.pi / WIGGLE_PERIOD * math.sin(angle) * axis

    def _is_lined_up(self) -> bool:
        situation = self.situation
        side_error = spatial.length(spatial.across(self._hover_point() - situation.tip, situation.axis))
        measured = situation.needle is not None and situation.needle.calibrated and situation.motion.watched >= WATCH
        seen = situation.site is None or situation.detections_since(situation.tool.stamp - 1.0) >= 5
        return measured and seen and side_error < 15e-6 and self.eye_is_still()
