"""Zhou's test of the soft RCM (section IV-A): swing the shaft about the pivot at full speed, at three depths."""

import math

import numpy as np

from eyecell.geometry import spatial
from eyecell.procedures.script import FAST, Script, Steps
from eyecell.procedures.settings import InjectionSettings, PivotSettings
from eyecell.procedures.situation import ARM, Situation

BRAKING, TURN_GAIN, ARRIVED = 1.5, 15.0, 5e-4
"""Deceleration, rad/s², proportional gain, 1/s, and tolerance, rad, at the end of a swing."""


def sweep_phase(ratio: float) -> str:
    return f"sweep λ={ratio:g}"


class PivotSweep(Script):
    """Swings the shaft by `angle`, rad, for each λ, which is the fraction of the shaft outside the eye."""

    name = "pivot sweep"

    def __init__(
        self, settings: PivotSettings, injection: InjectionSettings, shaft_length: float, angle: float
    ) -> None:
        super().__init__(Situation((0.0, 0.0)), injection.max_sclera_force, math.nan)
        self._settings, self._trocar = settings, np.array(injection.trocar)
        self._shaft_length, self._angle = shaft_length, angle

    def steps(self) -> Steps:
        situation, settings = self.situation, self._settings
        yield from self.enable(ARM)
        yield from self.register_pivot(self._trocar, ARM, within=20e-6)
        self._centre_axis = situation.axis
        horizontal = spatial.unit(spatial.cross(np.array([0.0, 0.0, 1.0]), self._centre_axis) + 1e-12)
        self._swing_axis = spatial.rotation_about(settings.heading * self._centre_axis) @ horizontal
        side = -self._angle / 2 - 2 * ARRIVED
        yield from self._swing("lean", side)
        for ratio in settings.ratios:
            yield from self._slide("enter", (1 - ratio) * self._shaft_length)
            side = -side
            yield from self._swing(sweep_phase(ratio), side)
        yield from self._slide("leave", 0.0)

    def _swing(self, phase: str, angle: float) -> Steps:
        def remaining() -> float:
            centre, axis = self._centre_axis, self.situation.axis
            return angle - math.atan2(spatial.cross(centre, axis) @ self._swing_axis, centre @ axis)

        def twist() -> np.ndarray:
            error = remaining()
            rate = min(self._settings.rate, TURN_GAIN * abs(error), math.sqrt(BRAKING * abs(error)))
            return np.append(np.zeros(3), math.copysign(rate, error) * self._swing_axis)

        yield from self.until(phase, ARM, lambda: abs(remaining()) < ARRIVED, twist)

    def _slide(self, phase: str, depth: float) -> Steps:
        situation = self.situation

        def remaining() -> float:
            return depth - (situation.tool.unbent[:3, 3] - situation.pivot) @ situation.axis

        def velocity() -> np.ndarray:
            return min(max(10 * remaining(), -FAST), FAST) * situation.axis

        yield from self.until(phase, ARM, lambda: abs(remaining()) < 0.1e-3, velocity)
