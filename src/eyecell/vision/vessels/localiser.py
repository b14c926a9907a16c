"""Finds a frame in the map, near a guess or anywhere, and decides whether to believe what it finds."""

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
MIN_INLIERS_AFAR, MIN_MATCH_AFAR = 150, 0.45
"""A search of the whole map has many chances of a false match: another eye's arcades can fit a third of a frame."""
FLAT_FIT = 0.3
"""The usual misfit from which the field is too wide for a flat map, px."""
MAX_SIGMA = {"rigid": 0.7, "affine": 1.5}
"""Of a tracked frame's centre, px. One straight vessel leaves it larger."""
MAX_SQUASH, MAX_ZOOM = 1.5, 3.0
SMOOTH_SHARE, USUAL_SHARE = 0.93, 0.8
"""A match that is this share of the last one needs no search nearby, and none of the whole map."""
CLOSE_FIT = 0.7
"""Misfit beyond which vessels may lie out of the usual passes' reach, px."""
ELSEWHERE, RIVAL_SHARE = 40.0, 0.85
"""A match this many pixels from the best, with this share of its inliers, makes both doubtful."""
SECTORS = np.radians([40, -40, 80, -80, 120, -120, 160, -160])
ZOOMS = (0.87, 1.15, 0.76, 1.32, 0.66, 1.52)


class Localiser:
    def __init__(self, vessel_map: VesselMap, settings: SlamSettings) -> None:
        self._map, self._settings = vessel_map, settings
        self._usual_match, self._usual_misfit, self._frames = 1.0, 0.0, 0
        self._ever_curved = False
        self.curved = False
        """No one affine map fits the frames: the field is wide, and the retina's curve shows."""
        zooms = [np.diag([zoom, zoom, 1]) for zoom in ZOOMS if settings.model == "affine"]
        turns = [planar.rigid(angle=turn) for turn in SECTORS]
        changes = [change for pair in itertools.zip_longest(turns, zooms) for change in pair if change is not None]
        self._long_shots = itertools.cycle(changes)

    def locate(self, vessels: Vessels, guess: Array, lost: bool) -> Alignment | None:
        """While `lost`, each call also tries one more turn or zoom, so that all are covered in half a second."""
        if len(vessels.points) < MIN_POINTS:
            return None
        best = None if lost else self._nearby(vessels, guess)
        if best is None or best.match < USUAL_SHARE * self._usual_match:
            best = self._anywhere(vessels, guess, best)
        if best is None and lost:
            best = self._anywhere(vessels, guess @ next(self._long_shots), None)
        if best is not None:
            self._learn_from(best)
        return best

    def improve(self, vessels: Vessels, rough: Alignment) -> Alignment:
        """Returns the vessels' alignment near one that the texture gave, if it is sound, flat and the more exact."""
        if len(vessels.points) < MIN_POINTS:
            return rough
        alignment = refine(self._map, vessels, rough.map_from_frame, self._settings.model)
        is_better = alignment.misfit < FLAT_FIT and np.trace(alignment.covariance) < np.trace(rough.covariance)
        return alignment if is_better and self._is_sound(alignment, MIN_INLIERS_AFAR) else rough

    def _learn_from(self, alignment: Alignment) -> None:
        self._usual_match, self._frames = alignment.match, self._frames + 1
        self._usual_misfit += (alignment.misfit - self._usual_misfit) / min(self._frames, 10)
        self.curved = self._settings.model == "affine" and max(self._usual_misfit, alignment.misfit / 2) > FLAT_FIT
        self._ever_curved = self._ever_curved or (self._frames > 3 and self._usual_misfit > FLAT_FIT)

    def _nearby(self, vessels: Vessels, guess: Array) -> Alignment | None:
        """While the eye moves smoothly, the guess is so near that the search can be spared."""
        alignment = refine(self._map, vessels, guess, self._settings.model)
        if alignment.match < SMOOTH_SHARE * self._usual_match or alignment.misfit > CLOSE_FIT:
            alignment = max(alignment, self._align(vessels, guess, far=False), key=lambda other: other.inliers)
        if alignment.misfit > CLOSE_FIT and self._settings.model == "affine":
            alignment = refine(self._map, vessels, alignment.map_from_frame, "affine", far=True)
        return alignment if self._is_sound(alignment, MIN_INLIERS) else None

    def _anywhere(self, vessels: Vessels, guess: Array, nearby: Alignment | None) -> Alignment | None:
        found = [self._align(vessels, rough, far=True) for rough in match_anywhere(self._map, vessels, guess)]
        best = max(found, key=lambda alignment: alignment.inliers)
        best = refine(self._map, vessels, best.map_from_frame, self._settings.model, far=True)
        middle = vessels.points.mean(axis=0)
        rivals = [
            other.inliers
            for other in found
            if spatial.length(planar.apply(other.map_from_frame - best.map_from_frame, middle)) > ELSEWHERE
        ]
        # Parts of a curved field's map do not fit each other, so there a true match may cover only one of them.
        stands_out = max(rivals, default=0) < RIVAL_SHARE * best.inliers and (
            self._ever_curved or best.match >= MIN_MATCH_AFAR
        )
        if stands_out and self._is_sound(best, MIN_INLIERS_AFAR) and (nearby is None or best.inliers > nearby.inliers):
            return best
        return nearby

    def _align(self, vessels: Vessels, guess: Array, far: bool) -> Alignment:
        return refine(self._map, vessels, match_nearby(self._map, vessels, guess), self._settings.model, far)

    def _is_sound(self, alignment: Alignment, min_inliers: int) -> bool:
        (a, b), (c, d) = alignment.map_from_frame[:2, :2].tolist()
        zoom, squash = math.hypot(a + d, c - b) / 2, math.hypot(a - d, b + c) / 2
        return (
            alignment.inliers >= min_inliers
            and alignment.match >= self._settings.min_match
            and alignment.covariance[0, 0] + alignment.covariance[1, 1] < MAX_SIGMA[self._settings.model] ** 2
            and 1 / MAX_ZOOM < zoom < MAX_ZOOM
            and zoom + squash < MAX_SQUASH * (zoom - squash)
        )
