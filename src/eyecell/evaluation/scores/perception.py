"""Scores the microscope's perception of one simulated patient, from rendered frames alone."""

from dataclasses import dataclass

import numpy as np

from eyecell.cell import CellSettings
from eyecell.evaluation.scores.outcome import true_fundus
from eyecell.geometry import planar, spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.planning import Clearance
from eyecell.sim.microscope_rig import MicroscopeRig
from eyecell.vision.landmarks import LandmarkFinder
from eyecell.vision.slam import VesselSlam

RATE, LANDMARK_EVERY = 15, 6
"""Frames a second, which is half the camera's rate, and the frames between two looks for the landmarks."""
MAPPING_TIME, TURNING_TIME = 3.0, 3.0
NEAR, STEP = 1.5e-3, 10e-6
"""The radius about the target within which the vessel map is scored, and the spacing of the scored places, m."""
NEEDLE_RADIUS = 55e-6


@dataclass(frozen=True)
class Perception:
    """Lengths are on the true retina, m."""

    fovea_error: float
    """NaN if it was not found. Likewise the disc's."""
    disc_error: float
    vessels_held: float
    """The share of the area of the vessels of 30 µm or more, near the target, that the planner counts as vessel."""
    unsafe: float
    """The share of the places near the target that the planner allows, and where a needle would hit such a vessel."""
    allowed: float
    """The share of the places near the target that the planner allows."""
    lost_frames: int
    tracking_error: float
    """The worst distance between the tissue at the tracked target and that at the target in the first frame."""


class PerceptionTrial:
    """Maps a still eye without the tool. Then the tool comes down to the target while the eye is turned."""

    def __init__(self, settings: CellSettings) -> None:
        self._settings, self._target = settings, np.array(settings.procedure.target)
        self.rig = MicroscopeRig(settings.sim, settings.microscope)
        self.slam, self.finder = VesselSlam(settings.vessel_slam, settings.microscope), LandmarkFinder()
        self.image = self.rig.frame(0.0)[0].value
        self._first_shape = self.rig.shape
        self._retina_from_first = settings.microscope.plane_from_image(*self.image.shape[1::-1])
        self._frames, self._errors = 0, list[float]()

    def run(self, mapping_time: float = MAPPING_TIME, turning_time: float = TURNING_TIME) -> Perception:
        for _ in range(round(RATE * mapping_time)):
            self.step()
        figures = *self.landmark_errors(), *self.vessel_shares()
        self.rig.eye.begin_turn(mapping_time)
        for height in np.linspace(3e-3, 0, round(RATE * turning_time)):
            self.step(self._target, height)
        return Perception(*figures, int(np.isnan(self._errors).sum()), float(np.nanmax([0, *self._errors])))

    def step(self, tip_over: Array | None = None, height: float = 0.0) -> None:
        frame, _ = self.rig.frame(self._frames / RATE, tip_over, height)
        pose, self.image = self.slam.update(frame), frame.value
        retina_from_image = self._retina_from_first @ pose.map_from_image
        if pose.tracking and self._frames % LANDMARK_EVERY == 0:
            self.finder.add(frame.value, retina_from_image)
        pixel = planar.apply(np.linalg.inv(retina_from_image), self._target[None])
        error = spatial.length((self.rig.camera.tissue_at(pixel, self.rig.shape) - self.in_eye(self._target[None]))[0])
        self._errors.append(error if pose.tracking else np.nan)
        self._frames += 1

    def in_eye(self, places: Array) -> Array:
        """Returns the tissue at places of frame `retina`, (n, 2), as x and y in the eye's frame."""
        pixels = planar.apply(np.linalg.inv(self._retina_from_first), places)
        return self.rig.camera.tissue_at(pixels, self._first_shape)

    def landmark_errors(self) -> tuple[float, float]:
        truths = true_fundus(self._settings.sim.camera, self._settings.sim.eye.side).landmarks.values()
        fovea, disc = (
            spatial.length(self.in_eye(found[None])[0] - truth) if np.isfinite(found).all() else np.nan
            for found, truth in zip(self.finder.find(), truths, strict=True)
        )
        return fovea, disc

    def vessel_shares(self) -> tuple[float, float, float]:
        steps = np.arange(-NEAR, NEAR, STEP)
        offsets = np.dstack(np.meshgrid(steps, steps)).reshape(-1, 2)
        places = self._target + offsets[np.linalg.norm(offsets, axis=1) < NEAR]
        fundus = true_fundus(self._settings.sim.camera, self._settings.sim.eye.side)
        # The fovea is kept out of as a whole, and the labels take its dark middle for a vessel.
        places = places[fundus.to_landmarks(self.in_eye(places))["the fovea"] > 0]
        to_wall = fundus.to_wall(self.in_eye(places), wide_only=True)
        vessels = self.finder.without_blood(self.slam.vessel_map(0.0))
        clearance = Clearance(vessels, self.slam.centrelines(0.0)).at(places)
        allowed = clearance >= self._settings.procedure.vessel_margin
        held = (clearance[to_wall == 0] <= 0).mean() if (to_wall == 0).any() else 1.0
        return float(held), float((allowed & (to_wall < NEEDLE_RADIUS)).mean()), float(allowed.mean())
