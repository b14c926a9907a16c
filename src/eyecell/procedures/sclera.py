"""Ebrahimi's experiments on an eye phantom (section VI), by the clock: the simulator keeps the same timetable."""

import math

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.script import Script, Steps
from eyecell.procedures.settings import DYNAMIC, STATIC, InjectionSettings
from eyecell.procedures.situation import ARM, Situation

PHASES = ("static", "dynamic")
FAST, DEPTH = 5.5e-3, 0.012
SWAY, PLUNGE, LEAN = 5e-3, 3e-3, 0.12
"""Of the dynamic part: across the shaft and along it in m, and of its direction in rad."""


class ScleraTrial(Script):
    """It sets no pivot, so the phantom's wall bends the shaft."""

    name = "sclera trial"

    def __init__(self, injection: InjectionSettings) -> None:
        super().__init__(Situation((0.0, 0.0)), injection.max_sclera_force, math.nan)
        self._trocar = np.array(injection.trocar)

    def steps(self) -> Steps:
        now = self.situation
        yield from self.enable(ARM)
        self._frame = now.tool.unbent[:3, :3]
        yield from self.move("align", ARM, lambda: self._trocar - 1e-3 * now.axis, FAST, within=50e-6)
        yield from self.until("enter", ARM, lambda: now.tool.stamp >= STATIC[0], lambda: self._toward(0.0))
        yield from self.until(PHASES[0], ARM, lambda: now.tool.stamp >= STATIC[1], lambda: np.zeros(3))
        yield from self.until(
            PHASES[1],
            ARM,
            lambda: now.tool.stamp >= DYNAMIC[1],
            lambda: self._toward(now.tool.stamp - DYNAMIC[0]),
            math.inf,
        )
        yield from self.move("leave", ARM, lambda: self._trocar - 1e-3 * now.axis, FAST, within=0.2e-3)

    def oct_aim(self) -> Array | None:
        """At the fused tip."""
        return self.aim_along_shaft(self.situation.tool.position)

    def _toward(self, time: float) -> Array:
        """The twist that takes the unbent shaft round the phantom's hole, as a hand does that follows vessels."""
        now, size = self.situation, math.sqrt(min(max(time, 0) / 2, max(DYNAMIC[1] - DYNAMIC[0] - 1 - time, 0) / 2, 1))
        sway = (
            size
            * SWAY
            * (0.85 + 0.15 * math.sin(1.9 * time))
            * np.array([math.cos(0.8 * time), math.sin(0.8 * time), 0])
        )
        axis = self._frame @ spatial.unit(
            np.array([size * LEAN * math.sin(0.6 * time), size * LEAN * math.sin(0.45 * time), 1])
        )
        goal = self._trocar + self._frame @ sway + (DEPTH + size * PLUNGE * math.sin(0.5 * time)) * axis
        return np.append(
            spatial.clamp_length(5 * (goal - now.tool.unbent[:3, 3]), FAST), 5 * spatial.cross(now.axis, axis)
        )
