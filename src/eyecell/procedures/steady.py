"""Yang's test of Micron: hold the tip still unaided, with the tremor filter, and with a hard point fixture."""

import math

from eyecell.procedures.script import Command, Script, Steps
from eyecell.procedures.settings import InjectionSettings
from eyecell.procedures.situation import ARM, Situation
from eyecell.signals import Fixture

PHASES = ("unaided", "filtered", "fixture")
HOLD, SETTLE = 5.0, 0.5


class SteadyHold(Script):
    """Runs the three phases. It sends no velocity, so only the hand moves the tip."""

    name = "steady hold"

    def __init__(self, injection: InjectionSettings) -> None:
        super().__init__(Situation((0.0, 0.0)), injection.max_sclera_force, math.nan)

    def steps(self) -> Steps:
        situation, (unaided, filtered, fixture) = self.situation, PHASES
        self._phase, end = unaided, situation.tool.stamp + HOLD
        while situation.tool.stamp < end:
            yield Command(None)
        self._phase = "prepare"
        yield from self.enable(ARM)
        yield from self.wait("settle", ARM, SETTLE, lambda: None)
        yield from self.wait(filtered, ARM, HOLD, lambda: None)
        yield Command(None, fixture=Fixture(situation.tool.stamp, situation.tool.unbent[None, :3, 3]))
        yield from self.wait("settle", ARM, SETTLE, lambda: None)
        yield from self.wait(fixture, ARM, HOLD, lambda: None)
