"""A needle that is advanced along its axis into a still retina, under the simulated scanner, with no robot."""

import math

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.settings import InjectionSettings
from eyecell.signals import OctVolume, Truth
from eyecell.sim import optics
from eyecell.sim.anatomy import create_anatomy
from eyecell.sim.eye import EyeShape
from eyecell.sim.sensors.oct import AIM, SHAPE, SPACING, SimulatedOct
from eyecell.sim.settings import SimSettings, SimulatedOctSettings
from eyecell.sim.world import Scene

DIAMETERS = np.array([110e-6, 240e-6, 500e-6])
PIERCING_DEPTH = 80e-6
"""Depth to which the needle dents the ILM before it pierces it, m."""
UNDER_RPE = 320e-6
"""The least depth of a patient's scan under the RPE, m."""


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


class PatientRig:
    """A drawn patient, whose eye is still. The scanner has the patient's optics, and its registration is known."""

    def __init__(self, settings: SimSettings) -> None:
        rng = np.random.default_rng([settings.patient, settings.seed])
        self._scanner = SimulatedOct(DIAMETERS, rng, settings=settings.oct)
        pose = spatial.transform(np.array(settings.eye.centre))
        self.eye = EyeShape(pose, 0.0, rng.uniform(0, 2 * math.pi, 3), create_anatomy(settings))
        self.tip_length = 600e-6 * rng.uniform(0.93, 1.07)
        self.tilt, self.heading = math.radians(rng.uniform(18, 35)), rng.uniform(-0.5, 0.5)
        """The shaft's angle from the beam, and its direction about `world`'s z, rad."""
        centre, scale = pose[:2, 3], optics.magnification(settings.eye.axial_length)
        self.place = centre + (np.array(InjectionSettings().target) - centre) / scale
        """x and y of the tip in `world`. It starts at the default target, where a lesion has its middle."""

    @property
    def thickness(self) -> float:
        ilm, rpe = self.eye.layers_at(*self.place)
        return ilm - rpe

    def seen(self, points: Array) -> Array:
        """Returns where true points of `world`, (n, 3), appear to the scanner."""
        return spatial.apply(spatial.invert(self._scanner._error), optics.apparent(points, self.eye.pose[:3, 3]))

    def true(self, points: Array) -> Array:
        """Returns the true points that appear at `points`. It inverts `seen`."""
        return optics.rays(spatial.apply(self._scanner._error, points), self.eye.pose[:3, 3])[0]

    def scan(self, depth: float, dimple: float = 0.0, shift: Array | None = None) -> tuple[OctVolume, Truth]:
        """Returns a volume and its truth, with the tip `depth` under the undimpled ILM at `place`.

        The scan is aimed at the ILM there, with its B-scans along the shaft, and then moved by `shift` in frame `oct`.
        """
        ilm, rpe = self.eye.layers_at(*self.place)
        tip, target = np.append(self.place, ilm - depth), np.append(self.place, ilm)
        beam = optics.rays(optics.apparent(target[None], self.eye.pose[:3, 3]), self.eye.pose[:3, 3])[1][0]
        forward = spatial.unit(spatial.across(-np.array([math.cos(self.heading), math.sin(self.heading), 0]), beam))
        axis = math.cos(self.tilt) * beam + math.sin(self.tilt) * forward
        aim, ahead = self.seen(np.array([target, target + 1e-4 * axis]))
        pose = spatial.from_rpy(aim, (math.pi, 0, math.atan2(*(ahead - aim)[1::-1])))
        lowered = max(ilm - rpe + UNDER_RPE - (1 - AIM[2]) * SHAPE[0] * SPACING[0], 0.0)
        self._scanner.aim(pose @ spatial.transform(np.array([0, 0, lowered]) + (0 if shift is None else shift)))
        truth = Truth(1.0, np.eye(4), tip, tip, np.zeros(2), np.zeros(2), 0.02, depth, tip[2] - rpe, False)
        spine = tip - np.outer([0, self.tip_length, 3e-3], axis)
        return self._scanner.render(Scene(truth, self.eye, spine, dimple)), truth
