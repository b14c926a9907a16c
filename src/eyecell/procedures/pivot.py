"""Zhou's test of the soft RCM (section IV-A): swing the shaft about the pivot at full speed, at three depths."""

import math

import numpy as np

from eyecell.geometry import spatial
from eyecell.procedures.script import FAST, Script, Steps
from eyecell.procedures.settings import InjectionSettings, PivotSettings
from eyecell.procedures.situation import ARM, Situation

BRAKING, TURN_GAIN, ARRIVED = 1.5, 15.0, 5e-4
"""At the end of a swing: rad/s², 1/s and rad."""


def sweep_phase(ratio: float) -> str:
    return f"sweep λ={ratio:g}"


class PivotSweep(Script):
    """λ is the share of the shaft that is outside the eye. `angle` is the whole swing, rad."""

    name = "pivot sweep"

    def __init__(
        self, settings: PivotSettings, injection: InjectionSettings, shaft_length: float, angle: float
    ) -> None:
        super().__init__(Situation((0.0, 0.0)), injection.max_sclera_force, math.nan)
        self._settings, self._trocar = settings, np.array(injection.trocar)
        self._shaft_length, self._angle = shaft_length, angle

    def steps(self) -> Steps:
        now, settings = self.situation, self._settings
        yield from self.enable(ARM)
        yield from self.register_pivot(self._trocar, ARM, within=20e-6)
        self._middle = now.axis
        level = spatial.unit(spatial.cross(np.array([0.0, 0.0, 1.0]), self._middle) + 1e-12)
        self._hinge = spatial.rotation_about(settings.heading * self._middle) @ level
        side = -self._angle / 2 - 2 * ARRIVED
        yield from self._swing("lean", side)
        for ratio in settings.ratios:
            yield from self._slide("enter", (1 - ratio) * self._shaft_length)
            side = -side
            yield from self._swing(sweep_phase(ratio), side)
        yield from self._slide("leave", 0.0)

    def _swing(self, phase: str, angle: float) -> Steps:
        def to_go() -> float:
            axis = self.situation.axis
            return angle - math.atan2(spatial.cross(self._middle, axis) @ self._hinge, self._middle @ axis)

        def twist() -> np.ndarray:
            left = to_go()
            rate = min(self._settings.rate, TURN_GAIN * abs(left), math.sqrt(BRAKING * abs(left)))
            return np.append(np.zeros(3), math.copysign(rate, left) * self._hinge)

        yield from self.until(phase, ARM, lambda: abs(to_go()) < ARRIVED, twist)

    def _slide(self, phase: str, depth: float) -> Steps:
        now = self.situation

        def to_go() -> float:
            return depth - (now.tool.unbent[:3, 3] - now.pivot) @ now.axis

        yield from self.until(
            phase, ARM, lambda: abs(to_go()) < 0.1e-3, lambda: min(max(10 * to_go(), -FAST), FAST) * now.axis
        )
