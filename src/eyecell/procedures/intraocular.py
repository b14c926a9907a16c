"""Base of the procedures inside the eye: start, enter through the trocar, plan on the map, confirm, and retract."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np

from eyecell.control.safety.supervisor import FOLLOW
from eyecell.core.timing import Every
from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.docking import TROCAR, dock
from eyecell.procedures.keep_out import KeepOut
from eyecell.procedures.scanning import Scanning
from eyecell.procedures.script import FAST, SLOW, AbortError, Command, Needs, Script, Steps
from eyecell.procedures.settings import MAX_PLACE, InjectionSettings
from eyecell.procedures.situation import Situation
from eyecell.signals import Mode, ProcedureStatus, RetinaPlan, TipState, VesselLines

ENTRY_DEPTH = 0.012
SWING_STANDOFF = 3e-3
"""Distance from the target at which the tip waits until OCT has seen it. No registration is that wrong, m."""
STILL_SPEED, STILL_FORCE = 1e-4, 0.07
SUDDEN, SUDDEN_AT_RETINA = 1.4e-3, 0.6e-3
"""Speed of the retina at which the procedure aborts, before and after the tip has reached the retina, m/s."""
YIELD_FORCE, CENTRED_FORCE = 0.065, 0.005
"""The pivot follows a sclera force above the first of these, and once the eye is still, above the second, N."""
AIM_PERIOD = 0.1
NEW_MAP = "vessel SLAM has begun another map"


class IntraocularProcedure(Script):
    needs: Needs
    """The inputs that every phase needs."""
    requested_target: Array
    harms_tissue = True
    """Whether it pierces or burns at its places. Then they must be clear of the fovea and the disc."""

    def __init__(self, situation: Situation, settings: InjectionSettings, relative_depth: float = math.nan) -> None:
        super().__init__(situation, settings.max_sclera_force, relative_depth)
        self._settings, self.requested_target = settings, np.array(settings.target)
        self._aim_period, self.scanning = Every(AIM_PERIOD), Scanning(self, settings.axial_length)
        self._map_of_target: int | None = None
        """The map in which the target was chosen. The settings' own target counts in the map at the start."""
        simulated = situation.site is None or situation.site.simulated
        self._started, self._auto_confirm = settings.auto_start and simulated, settings.auto_confirm and simulated
        self._confirmed = self._planned = self.at_retina = False
        self._previewed_vessels: VesselLines | None = None

    @abstractmethod
    def make_plan(self, wanted: Array) -> tuple[Array, Array]:
        """Returns points in frame `retina`, and a mask of those to work on. Raises AbortError if there are none."""

    @abstractmethod
    def short_of_target(self, standoff: float) -> Array:
        """Returns the point in `world` that is `standoff` before the target, on the way from the pivot."""

    @abstractmethod
    def work(self) -> Steps:
        """Yields the commands of the phases between planning and retraction."""

    def steps(self) -> Steps:
        situation, needs = self.situation, self.needs
        yield from self._await_start()
        yield from self.enable((*needs, TROCAR) if situation.site and situation.site.sees_trocar else needs)
        if self._map_of_target is None:
            self._map_of_target = situation.map_restarts
        yield from dock(self, np.array(self._settings.trocar), needs)
        yield from self.until(
            "enter", needs, lambda: situation.tool.insertion_depth >= ENTRY_DEPTH, lambda: FAST * situation.axis
        )
        yield from self.move("swing", needs, lambda: self.short_of_target(SWING_STANDOFF), FAST, within=0.2e-3)
        if situation.site is not None:
            yield from self.scanning.find_needle(needs)
            yield from self.scanning.survey(needs)
        yield from self.until("settle", needs, self._has_settled, self._hold_standoff)
        if situation.site is not None:
            yield from self.find_site()
        self._planned = True
        yield from self.work()
        yield from self.retract()

    def find_site(self) -> Steps:
        """Waits for a fresh map, and makes the plan."""
        yield from self.until("plan", self.scanning.anywhere(self.needs), self._has_map, self._hold_standoff)
        self._plan()

    def stand_off(self) -> Steps:
        """Moves to SWING_STANDOFF before the target, from where the tool casts no shadow on it."""
        goal = partial(self.short_of_target, SWING_STANDOFF)
        yield from self.move("plan", self.scanning.anywhere(self.needs), goal, FAST, within=0.5e-3)

    def update(self, tip: TipState) -> tuple[Command | None, ProcedureStatus]:
        command, status = super().update(tip)
        if command and not command.mode and self._should_follow():
            command = replace(command, mode=FOLLOW)
        return command, status

    def request(self, word: str) -> None:
        if word == "confirm":
            if self._phase != "confirm":
                raise InputError(f"there is nothing to confirm in phase {self._phase}")
            self._confirmed = True
        elif word == "start" and not self._started and self._target_is_void:
            raise InputError(f"{NEW_MAP}, so the target is void; click it again")
        else:
            super().request(word)
            self._started |= word == "start"

    def choose(self, place: Array) -> None:
        if self._planned:
            raise InputError("the plan is already made; a target must come before the phase plan ends")
        if not (np.abs(place[:2]) <= MAX_PLACE).all():
            raise InputError("the target is not on the retina")
        self.requested_target, self._previewed_vessels = place[:2], None
        self._map_of_target = self.situation.map_restarts
        self.situation.aim_at(place[:2])

    def oct_aim(self) -> Array | None:
        """Returns the scan pose at `scan_centre`, with the B-scans along the shaft, or None to keep the last one."""
        if not self._aim_period.due(self.situation.tool.stamp):
            return None
        centre = self.scanning.aim(self.scan_centre())
        return self.aim_along_shaft(centre) if math.isfinite(sum(centre.tolist())) else None

    def scan_centre(self) -> Array:
        """Returns the point of the retina at which OCT is to measure its height, in `world`."""
        return self.situation.target

    @property
    def wants_map(self) -> bool:
        return self._phase in ("ready", "plan")

    def confirm(self, needs: Needs, hover: float) -> Steps:
        """Holds the tip `hover` before the target until the operator confirms. It has no timeout."""

        def hold() -> Array:
            return self.toward(self.short_of_target(hover), SLOW)

        if not self._auto_confirm:
            yield from self.until("confirm", needs, lambda: self._confirmed, hold, math.inf)

    def eye_is_still(self) -> bool:
        force = spatial.length(self.situation.tool.sclera_force)
        return self.situation.retina_speed < STILL_SPEED and force < STILL_FORCE

    def check(self, needs: Needs) -> None:
        if self.situation.retina_restarted:
            raise AbortError("the time of the retina pose ran back")
        if self._target_is_void:
            raise AbortError(f"{NEW_MAP}, so the target is lost")
        speed = self.situation.jolt(vertical=self.at_retina)
        if speed > (SUDDEN_AT_RETINA if self.at_retina else SUDDEN):
            raise AbortError(f"the eye moved suddenly, at {1e3 * speed:.1f} mm/s")
        super().check(needs)

    @property
    def _target_is_void(self) -> bool:
        return self._map_of_target not in (None, self.situation.map_restarts)

    def _await_start(self) -> Steps:
        """Waits for `start`. Meanwhile it updates the plan for each new map or target, as a preview."""
        while not self._started:
            self._phase = "ready"
            self.check_abort()
            if self._previewed_vessels is not self.situation.vessels and not self.situation.missing(("vessel map",)):
                self._previewed_vessels = self.situation.vessels
                try:
                    self._plan()
                except AbortError:
                    self.plan = RetinaPlan(self.situation.tool.stamp, np.zeros((0, 2)), np.zeros(0, np.uint8))
            yield Command(None)
        self._phase = "prepare"

    def _plan(self) -> None:
        situation, wanted = self.situation, self.requested_target
        if self._target_is_void:
            raise AbortError(f"{NEW_MAP}, so the target is lost")
        situation.keep_out = zones = KeepOut(self._settings, situation.landmarks, wanted, situation.scale)
        try:
            places, chosen = self.make_plan(wanted)
        except AbortError as error:
            raise AbortError((self.harms_tissue and zones.explain(wanted)) or str(error)) from None
        for place in places[chosen] if self.harms_tissue else ():  # A lab's own planner may not know of the zones.
            if reason := zones.explain(place):
                raise AbortError(reason)
        states = np.where(chosen, RetinaPlan.PLANNED, RetinaPlan.AVOIDED).astype(np.uint8)
        self.plan = RetinaPlan(self.situation.tool.stamp, places, states)
        self.situation.aim_at(places[chosen][0])

    def _has_map(self) -> bool:
        return not self.situation.missing(("vessel map",))

    def _has_settled(self) -> bool:
        return self.eye_is_still() and spatial.length(self.situation.tool.sclera_force) < 2 * CENTRED_FORCE

    def _should_follow(self) -> bool:
        """Returns whether to move the pivot with the sclera's force, which shows where the trocar really is."""
        situation, force = self.situation, spatial.length(self.situation.tool.sclera_force)
        may_follow = situation.enabled and situation.control and situation.control.mode is Mode.RCM
        if not (force > CENTRED_FORCE and may_follow) or self._failure or self._paused or situation.depth > -50e-6:
            return False
        return force > YIELD_FORCE or (self._phase == "settle" and situation.retina_speed < 3 * STILL_SPEED)

    def _hold_standoff(self) -> Array:
        return self.toward(self.short_of_target(SWING_STANDOFF), FAST)
