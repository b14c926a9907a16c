"""Base of Micron's procedures: the hand moves the tool, and a fixture that moves with the retina holds the tip."""

import math
from functools import partial

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.intraocular import IntraocularProcedure
from eyecell.procedures.script import FAST, Command, Steps
from eyecell.procedures.site import Site
from eyecell.procedures.situation import IMAGING
from eyecell.signals import Fixture, ProcedureStatus, TipState


class HandheldProcedure(IntraocularProcedure):
    needs = IMAGING
    rest = 0.7  # The hand must have stopped before the tip follows it again.
    site: Site

    def update(self, tip: TipState) -> tuple[Command | None, ProcedureStatus]:
        self.site = self.situation.site or self.site  # It has the retina's measured height.
        return super().update(tip)

    def short_of_target(self, standoff: float) -> Array:
        end = self.site.on_retina(self.situation.target)
        return end - standoff * spatial.unit(end - self.situation.pivot)

    def descend(self, standoff: float) -> Steps:
        """Moves to `standoff` before the target, and waits until the microscope has measured the tip's error."""
        situation, goal = self.situation, partial(self.short_of_target, standoff)
        yield from self.move("descend", IMAGING, goal, FAST, within=60e-6)
        start = situation.tool.stamp

        def calibrated() -> bool:
            return situation.detections_since(start) >= 8 and self.eye_is_still()

        why = "the microscope does not show the tip or its aiming beam"
        yield from self.until("calibrate", IMAGING, calibrated, lambda: self.toward(goal(), FAST), why=why)
        yield from self.confirm(IMAGING, standoff)
        self.at_retina = True

    def guide(self, tips: Array, cue: Array, pulse: float = 0.0) -> Command:
        """Returns a command that holds the tip to `tips` and shows the operator `cue`. Both are true tip positions."""
        situation = self.situation
        error = situation.tip - situation.tool.unbent[:3, 3]
        axis = spatial.unit(cue - error - situation.pivot)
        pose = spatial.from_rpy(cue - error, (0, math.acos(axis[2]), math.atan2(axis[1], axis[0])))
        return Command(None, fixture=Fixture(situation.tool.stamp, tips - error), cue=pose, pulse=pulse)

    def retract(self) -> Steps:
        """Clears the fixture, which would pull the tip back to the retina, and then retracts."""
        self._phase = "retract"
        if self.at_retina and self.situation.enabled:
            yield Command(fixture=Fixture(self.situation.tool.stamp, np.zeros((0, 3))))
        yield from super().retract()
