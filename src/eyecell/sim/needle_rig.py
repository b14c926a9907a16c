"""A needle that is advanced along its axis into a still retina, under the simulated scanner, with no robot."""

import math

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.signals import OctVolume, Truth
from eyecell.sim.eye import EyeShape
from eyecell.sim.sensors.oct import SHAPE, SPACING, SimulatedOct
from eyecell.sim.settings import SimulatedOctSettings
from eyecell.sim.world import Scene

DIAMETERS = np.array([110e-6, 240e-6, 500e-6])
PIERCING_DEPTH = 80e-6
"""Depth to which the needle dents the ILM before it pierces it, m."""


class NeedleRig:
    def __init__(
        self,
        seed: int,
        shape: tuple[int, int, int] = SHAPE,
        spacing: Array = SPACING,
        settings: SimulatedOctSettings | None = None,
    ) -> None:
        rng = np.random.default_rng(seed)
        self._scanner = SimulatedOct(DIAMETERS, rng, shape, spacing, settings)
        self._eye = EyeShape(np.eye(4), 0.0, rng.uniform(0, 2 * math.pi, 3))
        self.tip_length = 600e-6 * rng.uniform(0.9, 1.1)

    def scan(
        self, depth: float, tilt: float = math.radians(30), heading: float = 0.0, aside: float = 0.0
    ) -> tuple[OctVolume, Truth]:
        """Returns a volume and its truth, with the tip about `depth` under the ILM.

        `tilt` is the angle from the beam and `heading` from the B-scans, rad. `aside` moves it across the B-scans, m.
        """
        axis = np.array([-math.sin(tilt) * math.cos(heading), math.sin(tilt) * math.sin(heading), -math.cos(tilt)])
        tip = np.array([0, aside, float(self._eye.layers(0.0, 0.0)[0])]) + axis * depth / math.cos(tilt)
        ilm, rpe = self._eye.layers(tip[0], tip[1])
        truth = Truth(1.0, np.eye(4), tip, tip, np.zeros(2), np.zeros(2), 0.02, ilm - tip[2], tip[2] - rpe, False)
        spine = tip - np.outer([0, self.tip_length, 3e-3], axis)
        dimple = truth.depth * (0 < truth.depth < PIERCING_DEPTH)
        return self._scanner.render(Scene(truth, self._eye, spine, dimple)), truth
