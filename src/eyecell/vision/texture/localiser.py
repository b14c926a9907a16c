"""Finds a frame by the retina's texture, where vessels are few, and decides whether to believe what it finds."""

import itertools

import cv2
import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.drift import moved_covariance
from eyecell.vision.observation import Observation
from eyecell.vision.texture.extraction import Texture
from eyecell.vision.texture.matching import TextureFit, refine_texture, search
from eyecell.vision.texture.texture_map import TextureMap
from eyecell.vision.vessels.refinement import Alignment

NEAR, FAR = 20, 110
"""How far the search reaches while tracking, and after it has failed, cells."""
MIN_CELLS = 1000
MIN_SIGNIFICANCE, MIN_LEAD = 14.0, 1.6
"""A true match has this significance, and this many times that of the best place elsewhere."""
MIN_SIGNIFICANCE_AFAR = 18.0
"""A wide search has more chances of a false match."""
MAX_SIGMA = 0.7
"""Of the texture's centre, cells."""
SMOOTH_SHARE = 0.9
"""A correlation that is this share of the last one needs no search."""
TURN_SIGMA, TURN_SIGMA_AFAR = 0.01, 0.1
"""Between frames, rad."""
ZOOM_SIGMA = {"rigid": 1e-6, "affine": 1e-3}
TURNS = np.radians([0, 5, -5, 0, 10, -10, 0, 15, -15, 0, 20, -20])
"""Each lost frame tries the next of these."""


class TextureLocaliser:
    """Poses that it takes and gives are from an observation's pixels to the vessel map's."""

    def __init__(self, texture_map: TextureMap, model: str) -> None:
        self.map = texture_map
        self._zoom_sigma, self._usual_correlation = ZOOM_SIGMA[model], 1.0
        self._turns = itertools.cycle(TURNS)
        self._pixels_from_cells = planar.about((-0.5, -0.5), np.diag([texture_map.cell, texture_map.cell, 1.0]))
        self._cells_from_pixels = np.linalg.inv(self._pixels_from_cells)

    def locate(self, observation: Observation, guess: Array, lost: bool) -> Alignment | None:
        texture, guess = observation.texture(self.map.cell), self._in_cells(guess)
        if cv2.countNonZero(texture.visible) < MIN_CELLS:
            return None
        fit = None if lost else self._nearby(texture, guess)
        if fit is None:
            turn = planar.about(texture.centre, planar.rigid(angle=next(self._turns) if lost else 0.0))
            fit = self._search(texture, guess @ turn, far=True)
        if fit is None:
            return None
        self._usual_correlation = fit.correlation
        return self._in_pixels(fit, texture, observation)

    def add(self, observation: Observation, pose: Array) -> None:
        self.map.add(observation.texture(self.map.cell), self._in_cells(pose))

    def _nearby(self, texture: Texture, guess: Array) -> TextureFit | None:
        """While the eye moves smoothly, the guess is so near that the search can be spared."""
        fit = self._refine(texture, guess, TURN_SIGMA)
        if fit is not None and fit.correlation >= SMOOTH_SHARE * self._usual_correlation:
            return fit
        return self._search(texture, guess, far=False)

    def _search(self, texture: Texture, guess: Array, far: bool) -> TextureFit | None:
        peak = search(self.map, texture, guess, FAR if far else NEAR)
        if peak.significance < MIN_LEAD * peak.runner_up:
            return None
        fit = self._refine(texture, peak.map_from_frame, TURN_SIGMA_AFAR if far else TURN_SIGMA)
        return None if fit is None or (far and fit.significance < MIN_SIGNIFICANCE_AFAR) else fit

    def _refine(self, texture: Texture, start: Array, turn_sigma: float) -> TextureFit | None:
        fit = refine_texture(self.map, texture, start, np.array([turn_sigma, self._zoom_sigma]))
        if fit is None or fit.significance < MIN_SIGNIFICANCE or np.trace(fit.covariance[:2, :2]) > MAX_SIGMA**2:
            return None
        return fit

    def _in_cells(self, pose: Array) -> Array:
        return self._cells_from_pixels @ pose @ self._pixels_from_cells

    def _in_pixels(self, fit: TextureFit, texture: Texture, observation: Observation) -> Alignment:
        pose, cell = self._pixels_from_cells @ fit.map_from_frame @ self._cells_from_pixels, self.map.cell
        units = np.eye(3)
        units[:2, :2] = cell * pose[:2, :2]
        arm = planar.image_centre(*observation.view.box[2:]) - planar.apply(self._pixels_from_cells, texture.centre)
        covariance = moved_covariance(units @ fit.covariance @ units.T, pose[:2, :2] @ arm)
        return Alignment(pose, covariance, 0, fit.correlation, cell * fit.misfit, by_texture=True)
