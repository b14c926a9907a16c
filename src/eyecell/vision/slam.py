"""EyeSLAM (Braun et al. 2018): detect vessels, match them to the map, filter the pose, add them to the map.

Where there are few vessels, it matches the retina's texture instead.
"""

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
from eyecell.vision.drift import grow_drift, total_covariance
from eyecell.vision.frame_localiser import FrameLocaliser
from eyecell.vision.instruments.segmentation import Segmentation, segment_frame
from eyecell.vision.map_file import SavedMap, read_map, write_map
from eyecell.vision.motion_filter import MotionFilter
from eyecell.vision.observation import Observation, WorkingView
from eyecell.vision.settings import SlamSettings
from eyecell.vision.texture.extraction import Texture
from eyecell.vision.texture.matching import refine_texture
from eyecell.vision.texture.texture_map import MEMORY as TEXTURE_MEMORY
from eyecell.vision.texture.texture_map import TextureMap
from eyecell.vision.vessels.network import VesselNetwork
from eyecell.vision.vessels.refinement import Alignment
from eyecell.vision.vessels.survey import map_probabilities
from eyecell.vision.vessels.vessel_map import BANDS, MEMORY, VesselMap
from eyecell.vision.view import Reduction

_log = logging.getLogger(__name__)

MIN_FIRST_LENGTH = 100
"""The least length of vessels in the frame that starts a map, px."""
INITIAL_FRAMES, FEW_INLIERS, LARGE_MOTION = 10, 1000, 16.0
"""A frame updates all bands of the map if it is among the first, has fewer inliers, or moved further in px."""
SHORT_MEMORY = 1.5
"""The frames over which a curved field's map is averaged. It then adapts to the view, as the paper's does by decay."""
SEGMENT_EVERY, SEGMENT_EVERY_IF_RED = 5, 15
"""The frames between segmentations and between texture updates, while many vessels are tracked.

The second applies to a red retina, where colour alone masks the instruments in every frame.
"""


class VesselSlam:
    """Tracks frames in the coordinates of the first tracked one. `notify` gets warnings of size and time jumps."""

    _frames: int
    _motion: MotionFilter | None
    """The motion filter, or None while tracking is lost."""
    _view: WorkingView | None
    """The view of the last segmented frame, or None if it must not be reused."""

    def __init__(
        self,
        settings: SlamSettings | None = None,
        microscope: Microscope | None = None,
        notify: Callable[[str], None] = _log.warning,
    ) -> None:
        self._user_settings = settings or SlamSettings()
        self._microscope, self._notify = microscope or Microscope(), notify
        self._last_stamp, self._last_size = -np.inf, (0, 0)
        self.reset()
        if self._user_settings.map:
            self.load(Path(self._user_settings.map))

    def update(self, frame: Stamped[Array], segmentation: Segmentation | None = None) -> RetinaPose:
        """Tracks an 8-bit BGR or grey frame, with its `segmentation` if known. A lost frame changes no map or pose."""
        self._check_size_and_time(frame)
        found = self._locate(frame, segmentation) if self._frames else self._start_map(frame.value, segmentation)
        if found is None:
            self._motion = self._view = None
            return self.skip(frame.stamp)
        observation, alignment = found
        self._reduction, alignment = observation.view.reduction, observation.view.to_frame_alignment(alignment)
        if self._motion is None:
            self._motion = MotionFilter(alignment.map_from_frame, self._reduction.centre, frame.stamp)
        else:
            self._motion.correct(alignment.map_from_frame, alignment.covariance, frame.stamp)
        self._pose = self._motion.pose
        self._add_to_map(observation, alignment)
        return self._result(frame.stamp, alignment.match)

    def skip(self, stamp: float) -> RetinaPose:
        """Returns the last pose, marked as lost, for a frame that could not be read."""
        return self._result(stamp, 0.0)

    def vessel_map(self, stamp: float) -> RetinaMap:
        probability, _, first_cell = map_probabilities(self._map, self._network, self._settings.vessel_scale)
        corner = self._to_retina(first_cell + np.array([-0.5, len(probability) - 0.5]))
        return RetinaMap(stamp, probability[::-1], self._first.factor * self._microscope.pixel_size, corner)

    def centrelines(self, stamp: float) -> VesselLines:
        from eyecell.vision.vessels.centrelines import trace_centrelines  # Tracking does not need scikit-image.

        *probabilities, first_cell = map_probabilities(self._map, self._network, self._settings.vessel_scale)
        cell = self._first.factor * self._microscope.pixel_size
        lines = trace_centrelines(*probabilities)
        in_metres = [np.column_stack([self._to_retina(line[:, :2] + first_cell), cell * line[:, 2]]) for line in lines]
        return VesselLines(stamp, in_metres)

    def snapshot(self) -> "VesselSlam":
        """Returns a copy for `vessel_map` and `centrelines` in another thread. Then call `merge_network_output`."""
        other = copy.copy(self)
        other._map, other._network = self._map.snapshot(), self._network
        return other

    def merge_network_output(self, snapshot: "VesselSlam") -> None:
        self._map.merge_network_output(snapshot._map)

    @property
    def area_seen(self) -> int:
        """The number of map cells that have been observed."""
        return cv2.countNonZero(self._map.visits)

    @property
    def first_size(self) -> tuple[int, int]:
        """The width and height of the first frame, whose pixels are the map's coordinates."""
        return self._first.width, self._first.height

    def reset(self) -> None:
        """Clears the map. The next frame that can be tracked starts a new one."""
        blank = SavedMap(VesselMap(self._user_settings), Reduction(1, 1, 1), 0.0, np.eye(3), np.zeros((3, 3)))
        self._use_map(blank, frames=0)

    def load(self, path: Path) -> None:
        """Continues in a saved map, and in its coordinates. Frames are `lost` until one is localised in it."""
        self._use_map(read_map(path, self._user_settings), frames=MEMORY)

    def save(self, path: Path, overwrite: bool = False) -> None:
        if not self._frames:
            raise InputError("there is no map yet: no frame has shown enough vessels or texture")
        scale, texture = self._settings.vessel_scale, self._localiser.texture_map
        write_map(path, SavedMap(self._map, self._first, scale, self._pose, self._drift, texture), overwrite)

    def _use_map(self, saved: SavedMap, frames: int) -> None:
        self._map, self._pose, self._drift, self._frames = saved.vessel_map, saved.pose, saved.drift, frames
        self._first = self._reduction = saved.reduction
        self._settings = self._user_settings.at_scale(self._user_settings.vessel_scale or saved.vessel_scale)
        self._localiser = FrameLocaliser(self._map, saved.texture_map, self._settings)
        self._motion = self._view = None
        self._covariance, self._centre, self._period = saved.drift, np.zeros(2), SEGMENT_EVERY

    def _observe(self, image: Array, segmentation: Segmentation | None, reduction: Reduction) -> Observation:
        if self._view is None or self._view.reduction != reduction or self._frames % self._period == 0:
            self._view = WorkingView(segmentation or segment_frame(image), reduction)
        return Observation(image, self._view, self._settings)

    def _start_map(self, image: Array, segmentation: Segmentation | None) -> tuple[Observation, Alignment] | None:
        """Starts the map. A frame without vessels must match the previous frame, to prove its texture is not noise."""
        (height, width), segmentation = image.shape[:2], segmentation or segment_frame(image)
        working_size = self._user_settings.working_size
        reduction = Reduction.for_field(width, height, segmentation.field_area, working_size).checked()
        observation = self._observe(image, segmentation, reduction)
        has_texture = self._localiser.restart_texture(observation)
        if not has_texture and observation.vessels.sure_length < MIN_FIRST_LENGTH:
            return None
        self._first, self._settings = reduction, observation.settings
        pose, points = observation.view.frame_from_box, len(observation.vessels.points)
        return observation, Alignment(pose, np.zeros((3, 3)), points, 1.0)

    def _locate(self, frame: Stamped[Array], segmentation: Segmentation | None) -> tuple[Observation, Alignment] | None:
        size, last = frame.value.shape[1::-1], self._reduction
        guess = self._pose if self._motion is None else self._motion.predict(frame.stamp)
        for reduction in [last] if size == (last.width, last.height) else self._first.resized(*size):
            observation = self._observe(frame.value, segmentation, reduction)
            box_guess, lost = guess @ observation.view.frame_from_box, self._motion is None
            if alignment := self._localiser.locate(observation, box_guess, lost):
                return observation, alignment
        return None

    def _add_to_map(self, observation: Observation, alignment: Alignment) -> None:
        self._frames += 1
        curved, by_texture = self._localiser.vessels.curved, alignment.by_texture
        memory, pose = SHORT_MEMORY if curved else MEMORY, self._pose @ observation.view.frame_from_box
        centre = planar.apply(self._pose, self._reduction.centre)
        young, jerked = self._frames <= INITIAL_FRAMES, spatial.length(centre - self._centre) > LARGE_MOTION
        sparse = alignment.inliers < FEW_INLIERS and not by_texture
        band = None if curved or young or jerked or sparse else self._frames % BANDS
        new_share, self._centre = self._map.add(observation.vessels, pose, memory, band), centre
        if by_texture or not observation.has_many_vessels:
            self._view = None
        self._period = SEGMENT_EVERY_IF_RED if observation.vessels.tool_masked and not young else SEGMENT_EVERY
        # Add texture in a frame that is not segmented, to spread the load.
        if self._view is None or self._frames % self._period == 2:
            self._localiser.add_texture(observation, pose)
        remembered = min(self._frames, TEXTURE_MEMORY if by_texture else memory)
        self._drift = grow_drift(self._drift, alignment, centre, new_share, remembered)
        self._covariance = total_covariance(self._drift, alignment, centre)

    def _check_size_and_time(self, frame: Stamped[Array]) -> None:
        """Warns of a new frame size or a backward time jump. Either one starts a search of the whole map."""
        (width, height), (old_width, old_height) = frame.value.shape[1::-1], self._last_size
        if old_width and (width, height) != self._last_size:
            self._notify(f"the frame size changed from {old_width}x{old_height} to {width}x{height}")
            self._motion = self._view = None
        if frame.stamp < self._last_stamp:
            self._notify(f"time ran backwards, from {self._last_stamp:.3f} s to {frame.stamp:.3f} s")
            self._motion = None
        self._last_stamp, self._last_size = frame.stamp, (width, height)

    def _result(self, stamp: float, match: float) -> RetinaPose:
        first, now = self._first, self._reduction
        first_from_working = first.image_from_working @ self._pose
        # The calibration holds for the first frame's size. The optical axis is at the image's centre at every size.
        as_first_size = first_from_working @ planar.rigid(now.centre - first.centre) @ first.working_from_image
        pose = self._microscope.retina_pose(as_first_size, planar.image_centre(first.width, first.height))
        covariance = self._covariance * first.covariance_units
        return RetinaPose(stamp, match > 0, first_from_working @ now.working_from_image, covariance, match, pose)

    def _to_retina(self, points: Array) -> Array:
        """Converts map coordinates to x and y in frame `retina`, m."""
        retina_from_first = self._microscope.plane_from_image(*self.first_size)
        return planar.apply(retina_from_first @ self._first.image_from_working, points)

    @cached_property
    def _network(self) -> VesselNetwork:
        return VesselNetwork()


def warm_up(reading: bool = False) -> None:
    """Compiles the kernels or loads them, so that the first frame is not late. `reading` adds the centreline ones."""
    image = np.full((200, 200), 150, np.uint8)
    for radius in (30, 60, 80):
        cv2.circle(image, (70 + radius // 3, 100), radius, (90,), 2)
    slam = VesselSlam()
    for index, frame in enumerate((image, image, 0 * image, image)):
        slam.update(Stamped(index / 30, frame))
    flat = Texture(np.zeros((8, 8, 3), np.float32), np.ones((8, 8), np.uint8))
    refine_texture(TextureMap(1), flat, np.eye(3), np.ones(2))
    if reading:
        slam.centrelines(0.0)
