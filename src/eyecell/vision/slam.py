"""EyeSLAM (Braun et al. 2018): detect vessels, match them to the map, filter the pose, add them to the map."""

import copy
import logging
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import cv2
import numpy as np

from eyecell.errors import InputError
from eyecell.geometry import planar, spatial
from eyecell.geometry.microscope import Microscope
from eyecell.geometry.spatial import Array
from eyecell.signals import RetinaMap, RetinaPose, Stamped, VesselLines
from eyecell.vision.detector import Vessels, detect_vessels, find_scale
from eyecell.vision.drift import grow_drift, total_covariance
from eyecell.vision.localiser import Localiser
from eyecell.vision.map_file import SavedMap, read_map, write_map
from eyecell.vision.motion_filter import MotionFilter
from eyecell.vision.network import VesselNetwork
from eyecell.vision.refinement import Alignment
from eyecell.vision.settings import SlamSettings
from eyecell.vision.survey import survey
from eyecell.vision.vessel_map import BANDS, MEMORY, VesselMap
from eyecell.vision.view import Reduction

_log = logging.getLogger(__name__)

MIN_FIRST_LENGTH = 150
"""Of the vessels in the frame that begins a map, px."""
YOUNG, SPARSE, JERK = 10, 1000, 16.0
"""After so many frames one more adds little, so each adds one band; unless it has so few inliers, or moved so far."""
SHORT_MEMORY = 1.5
"""Frames that the map of a curved field remembers. It bends to the view, as the paper's does by decay."""


class VesselSlam:
    """The first frame with enough vessels fixes the map's coordinates. `notify` is told of breaks in size and time."""

    _frames: int
    _motion: MotionFilter | None
    """None while lost."""

    def __init__(
        self,
        settings: SlamSettings | None = None,
        microscope: Microscope | None = None,
        notify: Callable[[str], None] = _log.warning,
    ) -> None:
        self._given = settings or SlamSettings()
        self._microscope, self._notify = microscope or Microscope(), notify
        self._last_stamp, self._last_size = -np.inf, (0, 0)
        self.reset()
        if self._given.map:
            self.load(Path(self._given.map))

    def update(self, frame: Stamped[Array]) -> RetinaPose:
        """`frame` is 8-bit BGR or grey. A lost frame leaves the pose and the map as they were."""
        self._notice_breaks(frame)
        found = self._locate(frame) if self._frames else self._begin(frame.value)
        if found is None:
            self._motion = None
            return self.skip(frame.stamp)
        self._reduction, vessels, alignment = found
        if self._motion is None:
            self._motion = MotionFilter(alignment.map_from_frame, self._reduction.centre, frame.stamp)
        else:
            self._motion.correct(alignment.map_from_frame, alignment.covariance, frame.stamp)
        self._pose = self._motion.pose
        self._add_to_map(vessels, alignment)
        return self._result(frame.stamp, alignment.match)

    def skip(self, stamp: float) -> RetinaPose:
        """The result for a frame that could not be read."""
        return self._result(stamp, 0.0)

    def vessel_map(self, stamp: float) -> RetinaMap:
        probability, _, first_cell = survey(self._map, self._network, self._settings.vessel_scale)
        corner = self._to_retina(first_cell + np.array([-0.5, len(probability) - 0.5]))
        return RetinaMap(stamp, probability[::-1], self._first.factor * self._microscope.pixel_size, corner)

    def centrelines(self, stamp: float) -> VesselLines:
        from eyecell.vision.centrelines import trace_centrelines  # Tracking alone does without scikit-image.

        *probabilities, first_cell = survey(self._map, self._network, self._settings.vessel_scale)
        cell = self._first.factor * self._microscope.pixel_size
        lines = trace_centrelines(*probabilities)
        return VesselLines(
            stamp, [np.column_stack([self._to_retina(line[:, :2] + first_cell), cell * line[:, 2]]) for line in lines]
        )

    def snapshot(self) -> "VesselSlam":
        """For `vessel_map` and `centrelines` in another thread. Hand it to `keep_reading` afterwards."""
        other = copy.copy(self)
        other._map, other._network = self._map.snapshot(), self._network
        return other

    def keep_reading(self, snapshot: "VesselSlam") -> None:
        self._map.keep_reading(snapshot._map)

    @property
    def area_seen(self) -> int:
        """In cells of the map."""
        return cv2.countNonZero(self._map.visits)

    @property
    def first_size(self) -> tuple[int, int]:
        """Width and height of the frame whose pixels the poses lead to."""
        return self._first.width, self._first.height

    def reset(self) -> None:
        """Forget the map. The next frame with vessels begins a new one."""
        blank = SavedMap(VesselMap(self._given), Reduction(1, 1, 1), 0.0, np.eye(3), np.zeros((3, 3)))
        self._adopt(blank, frames=0)

    def load(self, path: Path) -> None:
        """Go on in a saved map, and in its coordinates. Frames are `lost` until one is found in it."""
        self._adopt(read_map(path, self._given), frames=MEMORY)

    def save(self, path: Path, overwrite: bool = False) -> None:
        if not self._frames:
            raise InputError("there is no map yet: no frame has shown enough vessels")
        write_map(
            path, SavedMap(self._map, self._first, self._settings.vessel_scale, self._pose, self._drift), overwrite
        )

    def _adopt(self, saved: SavedMap, frames: int) -> None:
        self._map, self._pose, self._drift, self._frames = saved.vessel_map, saved.pose, saved.drift, frames
        self._first = self._reduction = saved.reduction
        self._settings = self._given.at_scale(self._given.vessel_scale or saved.vessel_scale)
        self._localiser = Localiser(self._map, self._settings)
        self._motion = None
        self._covariance, self._centre = saved.drift, np.zeros(2)

    def _begin(self, image: Array) -> tuple[Reduction, Vessels, Alignment] | None:
        reduction = Reduction.for_image(image, self._given.working_size)
        image = reduction.checked().reduce(image)
        settings = self._given.at_scale(self._given.vessel_scale or find_scale(image, self._given))
        vessels = detect_vessels(image, settings)
        if vessels.sure_length < MIN_FIRST_LENGTH:
            return None
        self._first, self._settings = reduction, settings
        return reduction, vessels, Alignment(np.eye(3), np.zeros((3, 3)), len(vessels.points), 1.0)

    def _locate(self, frame: Stamped[Array]) -> tuple[Reduction, Vessels, Alignment] | None:
        size, last = frame.value.shape[1::-1], self._reduction
        guess = self._pose if self._motion is None else self._motion.predict(frame.stamp)
        for reduction in [last] if size == (last.width, last.height) else self._first.resized(*size):
            vessels = detect_vessels(reduction.reduce(frame.value), self._settings)
            if alignment := self._localiser.locate(vessels, guess, lost=self._motion is None):
                return reduction, vessels, alignment
        return None

    def _add_to_map(self, vessels: Vessels, alignment: Alignment) -> None:
        self._frames += 1
        curved = self._localiser.curved
        memory = SHORT_MEMORY if curved else MEMORY
        centre = planar.apply(self._pose, self._reduction.centre)
        whole = (
            curved
            or self._frames <= YOUNG
            or alignment.inliers < SPARSE
            or spatial.length(centre - self._centre) > JERK
        )
        band = None if whole else self._frames % BANDS
        new_share, self._centre = self._map.add(vessels, self._pose, memory, band), centre
        self._drift = grow_drift(self._drift, alignment, centre, new_share, min(self._frames, memory))
        self._covariance = total_covariance(self._drift, alignment, centre)

    def _notice_breaks(self, frame: Stamped[Array]) -> None:
        """After either, the old velocity means nothing, and the frame is looked for in the whole map."""
        (width, height), (old_width, old_height) = frame.value.shape[1::-1], self._last_size
        if old_width and (width, height) != self._last_size:
            self._notify(f"the frame size changed from {old_width}x{old_height} to {width}x{height}")
            self._motion = None
        if frame.stamp < self._last_stamp:
            self._notify(f"time ran backwards, from {self._last_stamp:.3f} s to {frame.stamp:.3f} s")
            self._motion = None
        self._last_stamp, self._last_size = frame.stamp, (width, height)

    def _result(self, stamp: float, match: float) -> RetinaPose:
        first, now = self._first, self._reduction
        first_from_working = first.image_from_working @ self._pose
        # The calibration is the first size's, with the optical axis in the middle of every size.
        as_first_size = first_from_working @ planar.rigid(now.centre - first.centre) @ first.working_from_image
        pose = self._microscope.retina_pose(as_first_size, planar.image_centre(first.width, first.height))
        covariance = self._covariance * first.covariance_units
        return RetinaPose(stamp, match > 0, first_from_working @ now.working_from_image, covariance, match, pose)

    def _to_retina(self, points: Array) -> Array:
        """From map coordinates to x and y in frame `retina`, m."""
        retina_from_first = self._microscope.plane_from_image(*self.first_size)
        return planar.apply(retina_from_first @ self._first.image_from_working, points)

    @cached_property
    def _network(self) -> VesselNetwork:
        return VesselNetwork()


def warm_up(reading: bool = False) -> None:
    """Compile the kernels now, or load them from the cache, so that the first real frame is not late.

    With `reading`, those that trace the centrelines too.
    """
    image = np.full((200, 200), 150, np.uint8)
    for radius in (30, 60, 80):
        cv2.circle(image, (70 + radius // 3, 100), radius, (90,), 2)
    slam = VesselSlam()
    for index, frame in enumerate((image, image, 0 * image, image)):
        slam.update(Stamped(index / 30, frame))
    if reading:
        slam.centrelines(0.0)
