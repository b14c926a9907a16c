"""Holds the needle's tip just over a place on the retina, without touching it."""

import numpy as np

from eyecell.cell import CellSettings
from eyecell.cell.scripts import site_of
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.intraocular import IntraocularProcedure
from eyecell.procedures.script import SLOW, Steps
from eyecell.procedures.situation import IMAGING, TRACKED, Situation

FIRST_LOOK = 0.35e-3
"""The height at which OCT first sees the needle, m. Until then, the tip's place is known only from kinematics."""


class Hover(IntraocularProcedure):
    """The base class enters the eye, waits until it is still, and retracts at the end or after a failure."""

    name, needs = "hover", IMAGING
    harms_tissue = False

    def __init__(self, settings: CellSettings) -> None:
        super().__init__(Situation(settings.procedure.target, site_of(settings)), settings.procedure)
        self._hover = settings.plugin

    def make_plan(self, wanted: Array) -> tuple[Array, Array]:
        """Returns the wanted place itself. The needle does not touch it, so it may be on a vessel."""
        return wanted[None], np.array([True])

    def short_of_target(self, standoff: float) -> Array:
        """Returns the point that is `standoff` above the retina, on the line from the pivot to the target."""
        direction = spatial.unit(self.situation.target - self.situation.pivot)
        return self.situation.target - direction * standoff / abs(direction[2])

    def work(self) -> Steps:
        def place() -> Array:
            return self.short_of_target(self._hover.height)

        yield from self.move("descend", IMAGING, lambda: self.short_of_target(FIRST_LOOK), SLOW, within=50e-6)
        yield from self.move("lower", TRACKED, place, SLOW, within=20e-6)
        yield from self.wait("hover", TRACKED, self._hover.duration, lambda: self.toward(place(), SLOW))
