"""EyeSLAM (Braun et al. 2018): detect vessels, match them to the map, filter the pose, add them to the map."""

import math

import cv2
import numpy as np

from eyecell.errors import InputError
from eyecell.geometry import planar
from eyecell.geometry.microscope import Microscope
from eyecell.geometry.spatial import Array
from eyecell.signals import RetinaMap, RetinaPose, Stamped
from eyecell.vision.detector import Vessels, detect_vessels
from eyecell.vision.motion_filter import MotionFilter
from eyecell.vision.refinement import Alignment, refine
from eyecell.vision.scan_matching import match_anywhere, match_nearby
from eyecell.vision.settings import SlamSettings
from eyecell.vision.vessel_map import VesselMap
from eyecell.vision.view import Reduction

MIN_SIDE = 64
MIN_POINTS = 150
MIN_INLIERS = 80
MAX_SIGMA = 1.0
"""Of a tracked frame's centre, in working pixels. One straight vessel leaves it larger."""
MAX_STRETCH = 1.6
USUAL_SHARE = 0.8
"""A nearby match that is this share of the last one needs no comparison with the rest of the map."""


class VesselSlam:
    """The first frame with enough vessels fixes the map's coordinates, and the size of all later frames."""

    def __init__(self, settings: SlamSettings | None = None, microscope: Microscope | None = None) -> None:
        self._settings = settings or SlamSettings()
        self._microscope = microscope or Microscope()
        self._map = VesselMap(self._settings)
        self._reduction = Reduction(1, 1, 1)
        self._motion: MotionFilter | None = None
        self._covariance, self._match, self._lost = np.zeros((3, 3)), 1.0, False

    def update(self, frame: Stamped[Array]) -> RetinaPose:
        """`frame` is 8-bit BGR or grey. A lost frame leaves the pose and the map as they were."""
        self._check_size(frame.value)
        vessels = detect_vessels(self._reduction.reduce(frame.value), self._settings)
        alignment = self._localise(vessels, frame.stamp) if len(vessels.points) >= MIN_POINTS else None
        if alignment is not None:
            self._follow(alignment, vessels, frame.stamp)
        self._lost = alignment is None
        return self._pose(frame.stamp, alignment)

    def skip(self, stamp: float) -> RetinaPose:
        """The result for a frame that could not be read."""
        return self._pose(stamp, None)

    def vessel_map(self, stamp: float) -> RetinaMap:
        probability, first_cell = self._map.probability()
        reduction = self._reduction
        bottom_left = planar.apply(reduction.image_from_working, first_cell + np.array([-0.5, len(probability) - 0.5]))
        corner = self._microscope.to_plane(bottom_left, planar.image_centre(reduction.width, reduction.height))
        return RetinaMap(stamp, probability[::-1], reduction.factor * self._microscope.pixel_size, corner[:2])

    def _localise(self, vessels: Vessels, stamp: float) -> Alignment | None:
        if self._motion is None:
            return Alignment(np.eye(3), np.zeros((3, 3)), len(vessels.points), 1.0)
        best = self._align(vessels, self._motion.pose if self._lost else self._motion.predict(stamp))
        if best is not None and best.match >= USUAL_SHARE * self._match:
            return best
        others = [self._align(vessels, guess) for guess in match_anywhere(self._map, vessels, self._motion.pose)]
        return max(filter(None, [best, *others]), key=lambda alignment: alignment.inliers, default=None)

    def _align(self, vessels: Vessels, guess: Array) -> Alignment | None:
        alignment = refine(self._map, vessels, match_nearby(self._map, vessels, guess), self._settings.model)
        stretches = np.linalg.svd(alignment.map_from_frame[:2, :2], compute_uv=False)
        sound = (
            alignment.inliers >= MIN_INLIERS
            and alignment.match >= self._settings.min_match
            and np.trace(alignment.covariance[:2, :2]) < MAX_SIGMA**2
            and np.abs(np.log(stretches)).max() < math.log(MAX_STRETCH)
        )
        return alignment if sound else None

    def _follow(self, alignment: Alignment, vessels: Vessels, stamp: float) -> None:
        if self._motion is None or self._lost:
            self._motion = MotionFilter(alignment.map_from_frame, planar.image_centre(*self._reduction.size), stamp)
        else:
            self._motion.correct(alignment.map_from_frame, alignment.covariance, stamp)
        self._covariance, self._match = alignment.covariance, alignment.match
        self._map.add(vessels, self._motion.pose)

    def _pose(self, stamp: float, alignment: Alignment | None) -> RetinaPose:
        reduction = self._reduction
        enlarge, units = reduction.image_from_working, np.array([reduction.factor, reduction.factor, 1])
        matrix = np.eye(3) if self._motion is None else enlarge @ self._motion.pose @ np.linalg.inv(enlarge)
        pose = self._microscope.retina_pose(matrix, planar.image_centre(reduction.width, reduction.height))
        match = alignment.match if alignment else 0.0
        return RetinaPose(stamp, alignment is not None, matrix, self._covariance * np.outer(units, units), match, pose)

    def _check_size(self, image: Array) -> None:
        reduction, first = Reduction.for_image(image, self._settings.working_size), self._reduction
        size = f"{reduction.width}x{reduction.height}"
        if min(reduction.size) < MIN_SIDE:
            raise InputError(f"a frame of {size} is too small or too narrow; the least is {MIN_SIDE} pixels a side")
        if self._motion is not None and reduction != first:
            raise InputError(f"a frame is {size}, but the map was begun at {first.width}x{first.height}")
        self._reduction = reduction


def warm_up() -> None:
    """Compile the kernels now, or load them from the cache, so that the first real frame is not late."""
    image = np.full((200, 200), 150, np.uint8)
    for radius in (30, 60, 80):
        cv2.circle(image, (70 + radius // 3, 100), radius, (90,), 2)
    slam = VesselSlam()
    for stamp in (0.0, 0.1):
        slam.update(Stamped(stamp, image))
