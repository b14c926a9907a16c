"""Localises a frame by its vessels, near a guess or in the whole map, and rejects unreliable matches."""

import itertools
import math

import numpy as np

from eyecell.geometry import planar, spatial
from eyecell.geometry.spatial import Array
from eyecell.vision.settings import SlamSettings
from eyecell.vision.vessels.detector import Vessels
from eyecell.vision.vessels.refinement import Alignment, refine
from eyecell.vision.vessels.scan_matching import match_anywhere, match_nearby
from eyecell.vision.vessels.vessel_map import VesselMap

MIN_POINTS = 150
MIN_INLIERS = 80
MIN_INLIERS_GLOBAL, MIN_MATCH_GLOBAL = 150, 0.45
"""The least inliers and inlier ratio in a search of the whole map. Another eye's arcades can fit a third of a frame."""
FLAT_FIT = 0.3
"""The mean residual above which the field is too wide for a flat map, px."""
MAX_SIGMA = {"rigid": 0.7, "affine": 1.5}
"""The largest standard deviation of a tracked frame's centre, px. A single straight vessel gives a larger one."""
MAX_ANISOTROPY, MAX_ZOOM = 1.5, 3.0
LOCAL_SEARCH_RATIO, GLOBAL_SEARCH_RATIO = 0.93, 0.8
"""Fractions of the previous inlier ratio below which a local search, and a search of the whole map, are run."""
CLOSE_FIT = 0.7
"""The residual above which vessels may lie outside the refinement's normal search range, px."""
AMBIGUITY_DISTANCE, AMBIGUITY_RATIO = 40.0, 0.85
"""A match is ambiguous if another one, this many pixels away, has this fraction of its inliers."""
SECTORS = np.radians([40, -40, 80, -80, 120, -120, 160, -160])
ZOOMS = (0.87, 1.15, 0.76, 1.32, 0.66, 1.52)


class Localiser:
    def __init__(self, vessel_map: VesselMap, settings: SlamSettings) -> None:
        self._map, self._settings = vessel_map, settings
        self._last_match, self._mean_misfit, self._frames = 1.0, 0.0, 0
        self._ever_curved = False
        self.curved = False
        """True if no affine transform fits the frames, because a wide field shows the retina's curvature."""
        zooms = [np.diag([zoom, zoom, 1]) for zoom in ZOOMS if settings.model == "affine"]
        rotations = [planar.rigid(angle=angle) for angle in SECTORS]
        changes = [change for pair in itertools.zip_longest(rotations, zooms) for change in pair if change is not None]
        self._recovery_guesses = itertools.cycle(changes)

    def locate(self, vessels: Vessels, guess: Array, lost: bool) -> Alignment | None:
        """Returns the alignment or None. While `lost`, it tries one more rotation or zoom per call: all in 0.5 s."""
        if len(vessels.points) < MIN_POINTS:
            return None
        best = None if lost else self._search_nearby(vessels, guess)
        if best is None or best.match < GLOBAL_SEARCH_RATIO * self._last_match:
            best = self._search_whole_map(vessels, guess, best)
        if best is None and lost:
            best = self._search_whole_map(vessels, guess @ next(self._recovery_guesses), None)
        if best is not None:
            self._update_statistics(best)
        return best

    def improve(self, vessels: Vessels, estimate: Alignment) -> Alignment:
        """Refines a texture alignment with the vessels. Keeps the result if it is valid, flat and more precise."""
        if len(vessels.points) < MIN_POINTS:
            return estimate
        alignment = refine(self._map, vessels, estimate.map_from_frame, self._settings.model)
        is_better = alignment.misfit < FLAT_FIT and np.trace(alignment.covariance) < np.trace(estimate.covariance)
        return alignment if is_better and self._is_valid(alignment, MIN_INLIERS_GLOBAL) else estimate

    def _update_statistics(self, alignment: Alignment) -> None:
        self._last_match, self._frames = alignment.match, self._frames + 1
        self._mean_misfit += (alignment.misfit - self._mean_misfit) / min(self._frames, 10)
        self.curved = self._settings.model == "affine" and max(self._mean_misfit, alignment.misfit / 2) > FLAT_FIT
        self._ever_curved = self._ever_curved or (self._frames > 3 and self._mean_misfit > FLAT_FIT)

    def _search_nearby(self, vessels: Vessels, guess: Array) -> Alignment | None:
        """Refines the guess, and searches only if that fits badly. In smooth motion the guess is close enough."""
        alignment = refine(self._map, vessels, guess, self._settings.model)
        if alignment.match < LOCAL_SEARCH_RATIO * self._last_match or alignment.misfit > CLOSE_FIT:
            alignment = max(alignment, self._align(vessels, guess, far=False), key=lambda other: other.inliers)
        if alignment.misfit > CLOSE_FIT and self._settings.model == "affine":
            alignment = refine(self._map, vessels, alignment.map_from_frame, "affine", far=True)
        return alignment if self._is_valid(alignment, MIN_INLIERS) else None

    def _search_whole_map(self, vessels: Vessels, guess: Array, nearby: Alignment | None) -> Alignment | None:
        found = [self._align(vessels, estimate, far=True) for estimate in match_anywhere(self._map, vessels, guess)]
        best = max(found, key=lambda alignment: alignment.inliers)
        best = refine(self._map, vessels, best.map_from_frame, self._settings.model, far=True)
        middle = vessels.points.mean(axis=0)
        distances = (spatial.length(planar.apply(each.map_from_frame - best.map_from_frame, middle)) for each in found)
        distant = [
            other.inliers for other, distance in zip(found, distances, strict=True) if distance > AMBIGUITY_DISTANCE
        ]
        # The parts of a curved field's map do not fit each other, so there a true match may cover only one part.
        covers_enough = self._ever_curved or best.match >= MIN_MATCH_GLOBAL
        is_unique = covers_enough and max(distant, default=0) < AMBIGUITY_RATIO * best.inliers
        if is_unique and self._is_valid(best, MIN_INLIERS_GLOBAL) and (nearby is None or best.inliers > nearby.inliers):
            return best
        return nearby

    def _align(self, vessels: Vessels, guess: Array, far: bool) -> Alignment:
        return refine(self._map, vessels, match_nearby(self._map, vessels, guess), self._settings.model, far)

    def _is_valid(self, alignment: Alignment, min_inliers: int) -> bool:
        (a, b), (c, d) = alignment.map_from_frame[:2, :2].tolist()
        zoom, anisotropy = math.hypot(a + d, c - b) / 2, math.hypot(a - d, b + c) / 2
        enough_inliers = alignment.inliers >= min_inliers and alignment.match >= self._settings.min_match
        is_precise = alignment.covariance[0, 0] + alignment.covariance[1, 1] < MAX_SIGMA[self._settings.model] ** 2
        is_plausible = 1 / MAX_ZOOM < zoom < MAX_ZOOM and zoom + anisotropy < MAX_ANISOTROPY * (zoom - anisotropy)
        return enough_inliers and is_precise and is_plausible
