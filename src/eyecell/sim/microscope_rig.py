"""A patient's eye under the simulated microscope, with a tool that is placed by hand and no robot."""

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.microscope import Microscope
from eyecell.geometry.spatial import Array
from eyecell.signals import RetinaPose, Stamped, Truth
from eyecell.sim.anatomy import create_anatomy
from eyecell.sim.eye import Eye
from eyecell.sim.sensors.microscope import SimulatedMicroscope
from eyecell.sim.settings import TICK, SimSettings
from eyecell.sim.world import Scene

STATIONS, DIAMETERS = np.array([0, 0.6e-3, 3e-3, 8e-3, 15e-3]), np.array([110e-6, 240e-6, 500e-6, 500e-6])
"""The distances of the tool's joints from its tip, and the diameters between them, m."""


class MicroscopeRig:
    def __init__(self, settings: SimSettings, microscope: Microscope) -> None:
        rng, anatomy = np.random.default_rng([settings.patient, settings.seed]), create_anatomy(settings)
        self.eye, self._ticks = Eye(settings.eye, rng, anatomy), 0
        self.camera = SimulatedMicroscope(settings.camera, microscope, DIAMETERS, rng, anatomy, settings.errors)
        self.shape = self.eye.advance(0.0, TICK, np.zeros(3))
        """The eye at the time of the last frame."""

    def frame(
        self, time: float, tip_over: Array | None = None, height: float = 0.0
    ) -> tuple[Stamped[Array], RetinaPose]:
        """Returns the frame at `time` and its true pose.

        The tip is `height` over the retina at `tip_over`, which is x and y in `world`, m. None leaves the tool outside.
        """
        while self._ticks * TICK < time:
            self._ticks += 1
            self.shape = self.eye.advance(self._ticks * TICK, TICK, np.zeros(3))
        trocar = spatial.apply(self.shape.pose, self.eye.trocar)
        if tip_over is None:
            spine = trocar + np.outer(STATIONS, [1, 0, 0])
        else:
            tip = np.append(tip_over, self.shape.layers_at(*tip_over)[0] + height)
            spine = tip + np.outer(STATIONS, spatial.unit(trocar - tip))
        truth = Truth(time, np.eye(4), spine[0], trocar, np.zeros(2), np.zeros(2), 0.0, -height, 0.0, False)
        image = self.camera.render(Scene(truth, self.shape, spine, 0.0))
        return Stamped(time, image), self.camera.true_pose(time, self.shape)
