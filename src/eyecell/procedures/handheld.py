"""What Micron's procedures share: the hand moves the tool, and a fixture that rides on the retina holds the tip."""

import math

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.intraocular import IntraocularProcedure
from eyecell.procedures.script import FAST, Command, Steps
from eyecell.procedures.site import Site
from eyecell.procedures.situation import ARM
from eyecell.signals import Fixture

SIGHTED = (*ARM, "retina pose")


class HandheldProcedure(IntraocularProcedure):
    needs = SIGHTED
    rest = 0.7  # The hand must have stopped before the tip follows it again.
    site: Site

    def short_of_target(self, standoff: float) -> Array:
        end = self.site.on_retina(self.situation.target)
        return end - standoff * spatial.unit(end - self.situation.pivot)

    def descend(self, standoff: float) -> Steps:
        """And wait there until the microscope has shown where the tool really points."""
        now = self.situation
        yield from self.move("descend", SIGHTED, lambda: self.short_of_target(standoff), FAST, within=60e-6)
        start = now.tool.stamp
        yield from self.until(
            "calibrate",
            SIGHTED,
            lambda: now.sightings_since(start) >= 8 and self.eye_is_still(),
            lambda: self.toward(self.short_of_target(standoff), FAST),
            why="the microscope does not show the tip or its aiming beam",
        )
        yield from self.confirm(SIGHTED, standoff)
        self.at_retina = True

    def guide(self, tips: Array, cue: Array, pulse: float = 0.0) -> Command:
        """Holds the tip to a point or a curve, and shows the operator where to have it. All are true tips' places."""
        now = self.situation
        error = now.tip - now.tool.unbent[:3, 3]
        axis = spatial.unit(cue - error - now.pivot)
        pose = spatial.from_rpy(cue - error, (0, math.acos(axis[2]), math.atan2(axis[1], axis[0])))
        return Command(None, fixture=Fixture(now.tool.stamp, tips - error), cue=pose, pulse=pulse)

    def retract(self) -> Steps:
        """A fixture that stayed would pull the tip back to the retina."""
        self._phase = "retract"
        if self.at_retina and self.situation.enabled:
            yield Command(fixture=Fixture(self.situation.tool.stamp, np.zeros((0, 3))))
        yield from super().retract()
