"""Ebrahimi's experiments on an eye phantom (section VI). They follow a timetable that the simulator shares."""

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
"""Amplitudes of the dynamic phase: across the shaft, m, along the shaft, m, and of the shaft's direction, rad."""


class ScleraTrial(Script):
    """Moves the tool without a pivot, so that the phantom's wall bends the shaft."""

    name = "sclera trial"

    def __init__(self, injection: InjectionSettings) -> None:
        super().__init__(Situation((0.0, 0.0)), injection.max_sclera_force, math.nan)
        self._trocar = np.array(injection.trocar)

    def steps(self) -> Steps:
        situation = self.situation
        yield from self.enable(ARM)
        self._frame = situation.tool.unbent[:3, :3]
        yield from self.move("align", ARM, lambda: self._trocar - 1e-3 * situation.axis, FAST, within=50e-6)
        yield from self.until("enter", ARM, lambda: situation.tool.stamp >= STATIC[0], lambda: self._twist_at(0.0))
        yield from self.until(PHASES[0], ARM, lambda: situation.tool.stamp >= STATIC[1], lambda: np.zeros(3))
        yield from self.until(PHASES[1], ARM, lambda: situation.tool.stamp >= DYNAMIC[1], self._circle, math.inf)
        yield from self.move("leave", ARM, lambda: self._trocar - 1e-3 * situation.axis, FAST, within=0.2e-3)

    def oct_aim(self) -> Array | None:
        """Returns the scan pose at the fused tip."""
        return self.aim_along_shaft(self.situation.tool.position)

    def _circle(self) -> Array:
        return self._twist_at(self.situation.tool.stamp - DYNAMIC[0])

    def _twist_at(self, time: float) -> Array:
        """Returns the twist that circles the unbent shaft around the phantom's hole, like a hand tracing vessels."""
        ramp = math.sqrt(min(max(time, 0) / 2, max(DYNAMIC[1] - DYNAMIC[0] - 1 - time, 0) / 2, 1))
        radius = ramp * SWAY * (0.85 + 0.15 * math.sin(1.9 * time))
        sway = radius * np.array([math.cos(0.8 * time), math.sin(0.8 * time), 0])
        tilt = np.array([ramp * LEAN * math.sin(0.6 * time), ramp * LEAN * math.sin(0.45 * time), 1])
        axis = self._frame @ spatial.unit(tilt)
        goal = self._trocar + self._frame @ sway + (DEPTH + ramp * PLUNGE * math.sin(0.5 * time)) * axis
        velocity = spatial.clamp_length(5 * (goal - self.situation.tool.unbent[:3, 3]), FAST)
        return np.append(velocity, 5 * spatial.cross(self.situation.axis, axis))
