"""Localises a frame by the retina's texture, where there are few vessels, and rejects unreliable matches."""

import itertools

import cv2
import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.drift import shift_covariance
from eyecell.vision.observation import Observation
from eyecell.vision.texture.extraction import Texture
from eyecell.vision.texture.matching import TextureFit, refine_texture, search
from eyecell.vision.texture.texture_map import TextureMap
from eyecell.vision.vessels.refinement import Alignment

NARROW_RADIUS, WIDE_RADIUS = 20, 110
"""The search radius while tracking, and after tracking has failed, cells."""
MIN_CELLS = 1000
MIN_SIGNIFICANCE, MIN_PEAK_RATIO = 14.0, 1.6
"""The least significance of a match, and its least ratio to that of the second-best peak."""
MIN_SIGNIFICANCE_WIDE = 18.0
"""The least significance in a wide search, which has more chances of a false match."""
MAX_SIGMA = 0.7
"""The largest standard deviation of the texture's centre, cells."""
GOOD_CORRELATION = 0.9
"""No search is needed if the correlation is at least this fraction of the previous frame's."""
ANGLE_SIGMA, ANGLE_SIGMA_WIDE = 0.01, 0.1
"""The prior standard deviation of the rotation between frames, in a narrow and in a wide search, rad."""
ZOOM_SIGMA = {"rigid": 1e-6, "affine": 1e-3}
RECOVERY_ANGLES = np.radians([0, 5, -5, 0, 10, -10, 0, 15, -15, 0, 20, -20])
"""The rotations that are tried while tracking is lost, one in each frame, rad."""


class TextureLocaliser:
    """All poses map an observation's pixels to the vessel map's pixels."""

    def __init__(self, texture_map: TextureMap, model: str) -> None:
        self.map = texture_map
        self._zoom_sigma, self._last_correlation = ZOOM_SIGMA[model], 1.0
        self._recovery_angles = itertools.cycle(RECOVERY_ANGLES)
        self._pixels_from_cells = planar.about((-0.5, -0.5), np.diag([texture_map.cell, texture_map.cell, 1.0]))
        self._cells_from_pixels = np.linalg.inv(self._pixels_from_cells)

    def locate(self, observation: Observation, guess: Array, lost: bool) -> Alignment | None:
        texture, guess = observation.texture(self.map.cell), self._in_cells(guess)
        if cv2.countNonZero(texture.visible) < MIN_CELLS:
            return None
        fit = None if lost else self._locate_nearby(texture, guess)
        if fit is None:
            rotation = planar.rigid(angle=next(self._recovery_angles) if lost else 0.0)
            fit = self._search(texture, guess @ planar.about(texture.centre, rotation), far=True)
        if fit is None:
            return None
        self._last_correlation = fit.correlation
        return self._in_pixels(fit, texture, observation)

    def add(self, observation: Observation, pose: Array) -> None:
        self.map.add(observation.texture(self.map.cell), self._in_cells(pose))

    def _locate_nearby(self, texture: Texture, guess: Array) -> TextureFit | None:
        """Refines the guess, and searches only if that fits badly. In smooth motion the guess is close enough."""
        fit = self._refine(texture, guess, ANGLE_SIGMA)
        if fit is not None and fit.correlation >= GOOD_CORRELATION * self._last_correlation:
            return fit
        return self._search(texture, guess, far=False)

    def _search(self, texture: Texture, guess: Array, far: bool) -> TextureFit | None:
        pose, significance, second_best = search(self.map, texture, guess, WIDE_RADIUS if far else NARROW_RADIUS)
        if significance < MIN_PEAK_RATIO * second_best:
            return None
        fit = self._refine(texture, pose, ANGLE_SIGMA_WIDE if far else ANGLE_SIGMA)
        return None if fit is None or (far and fit.significance < MIN_SIGNIFICANCE_WIDE) else fit

    def _refine(self, texture: Texture, start: Array, angle_sigma: float) -> TextureFit | None:
        fit = refine_texture(self.map, texture, start, np.array([angle_sigma, self._zoom_sigma]))
        if fit is None or fit.significance < MIN_SIGNIFICANCE or np.trace(fit.covariance[:2, :2]) > MAX_SIGMA**2:
            return None
        return fit

    def _in_cells(self, pose: Array) -> Array:
        return self._cells_from_pixels @ pose @ self._pixels_from_cells

    def _in_pixels(self, fit: TextureFit, texture: Texture, observation: Observation) -> Alignment:
        pose, cell = self._pixels_from_cells @ fit.map_from_frame @ self._cells_from_pixels, self.map.cell
        units = np.eye(3)
        units[:2, :2] = cell * pose[:2, :2]
        offset = planar.image_centre(*observation.view.box[2:]) - planar.apply(self._pixels_from_cells, texture.centre)
        covariance = shift_covariance(units @ fit.covariance @ units.T, pose[:2, :2] @ offset)
        return Alignment(pose, covariance, 0, fit.correlation, cell * fit.misfit, by_texture=True)
