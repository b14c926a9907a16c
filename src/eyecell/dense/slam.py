"""Dense SLAM, frame by frame (Turan et al. 2017, Fig. 2)."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from eyecell.dense import tracking
from eyecell.dense.depth_field import corrected
from eyecell.dense.frames import Frame, Preparer
from eyecell.dense.graph import WINDOW
from eyecell.dense.keyframe import Keyframe
from eyecell.dense.model import Model, depth_ratio, seen_points
from eyecell.dense.sampling import pyramid
from eyecell.dense.settings import DenseSettings
from eyecell.dense.tracking import Alignment, View
from eyecell.dense.trajectory import Placement
from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.geometry.lens import Lens
from eyecell.geometry.spatial import Array

SAME_TIME = 0.01
"""Largest difference between the stamps of an image and its depth image, s."""
MIN_PATCHES = 30
MIN_OVERLAP, MAX_AGE = 0.7, 2.0
"""A keyframe is also added when the overlap with the model's view falls below this, or after this many seconds."""
GOOD_MATCH_RATIO = 0.85
"""Tracking tries no further start once the correlation reaches this fraction of the last frame's."""
LOST_FRAMES_TO_RESTART = 15
"""Number of usable but lost frames after which a map of only a few keyframes is discarded."""


class DenseSlam:
    """Tracks and maps. Poses are map_from_camera with optical axes; the first tracked frame is the origin."""

    def __init__(self, settings: DenseSettings, lens: Lens) -> None:
        self._settings, self._lens, self._metric = settings, lens, settings.depth == "measured"
        geometry = tracking.MEASURED if self._metric else tracking.SHADED
        self._geometry = tracking.IGNORED if settings.tracking == "photometric" else geometry
        self._preparer: Preparer | None = None
        self._view: View | None = None
        self._since_keyframe: list[Placement] = []
        self.generation = self._lost_frames = 0
        self.depth: Callable[[], Array]
        """A function that returns the last tracked frame's depth, in the pixels of `working_lens`."""

    @property
    def has_map(self) -> bool:
        return self._view is not None

    def update(self, stamp: float, image: Array, depth: Array | None = None) -> Placement | None:
        """Tracks one frame. While tracking is lost, it returns None and does not change the map."""
        return self.place(stamp, self.prepare(image, depth))

    def prepare(self, image: Array, depth: Array | None = None) -> Frame | None:
        """Does the first half of `update`. It may run one frame ahead, on another thread."""
        if (depth is not None) != self._metric:
            raise InputError("depth images are needed if dense_slam.depth is `measured`, and only then")
        self._lens.require_fit(image)
        self._lens.require_fit(image if depth is None else depth, "depth image")
        preparer = self._preparer or Preparer(self._lens, self._settings, image)
        if (frame := preparer.prepare(image, depth)) is not None:
            self._preparer, self.working_lens = preparer, preparer.lens
        return frame

    def place(self, stamp: float, frame: Frame | None) -> Placement | None:
        if frame is None:
            return None
        if self._view is None or (self._lost_frames >= LOST_FRAMES_TO_RESTART and self.model.keyframe_count < WINDOW):
            return self._start_map(stamp, frame)
        view, found = self._view, self._track(stamp, frame, self._view)
        if lost := found.match < self._settings.min_match:
            if (recovered := self.model.relocalise(frame)) is None:
                self._lost_frames, self._velocity = self._lost_frames + 1, np.zeros(6)
                return None
            (self._keyframe, view, found), self._since_keyframe = recovered, []
            self._view = view
        self._update_pose(stamp, view, found, steady=not lost and not self._lost_frames)
        self.depth = cache(partial(self._fit_depth, frame, view, found))
        placement = Placement(stamp, self._pose, found.match, self.generation)
        if not ((lost or self._needs_keyframe(found)) and self._add_keyframe(frame, placement)):
            placement.add_anchor(self._keyframe.anchor, self._keyframe.similarity)
            self._since_keyframe.append(placement)
        if self._settings.tracking == "frame":
            self._view = View(self._pose, self.working_lens, frame.texture, frame.usable, self.depth())
        return placement

    def _start_map(self, stamp: float, frame: Frame) -> Placement | None:
        self.generation += self._view is not None
        self.model, self._view = Model(self._settings, self.working_lens), None
        self._pose, self._velocity, self._start, self._stamp = np.eye(4), np.zeros(6), stamp, stamp
        self._match, self._lost_frames = 1.0, 0
        self._since_keyframe, self.depth = [], lambda: frame.depth
        placement = Placement(stamp, self._pose, 1.0, self.generation)
        return placement if self._add_keyframe(frame, placement) else None

    def _update_pose(self, stamp: float, view: View, found: Alignment, steady: bool) -> None:
        # Inverting by transposition would multiply any rounding error from keyframe to keyframe.
        pose, period = spatial.nearest_rigid(view.pose @ spatial.invert(found.frame_from_view)), stamp - self._stamp
        if steady and period > 1e-4:
            self._velocity = spatial.twist(spatial.invert(self._pose) @ pose) / period
        else:
            self._velocity = np.zeros(6)
        self._pose, self._stamp, self._match, self._lost_frames = pose, stamp, found.match, 0

    def _fit_depth(self, frame: Frame, view: View, found: Alignment) -> Array:
        """Returns the frame's depth, fitted to the part of the model that is in view."""
        if self._metric:
            return frame.depth
        if not self._settings.parallax:
            return frame.depth / depth_ratio(frame.depth, view, found, self.working_lens)
        pixels, depths = seen_points(view, found, self.working_lens)
        return corrected(frame.depth, self.working_lens, pixels, depths, np.full(len(depths), 0.05**-2))[0]

    def _track(self, stamp: float, frame: Frame, view: View) -> Alignment:
        """Aligns from the predicted pose. Coarse levels converge from further but can mislead, so they come later."""
        layers, tries = pyramid(frame.texture, frame.usable), []
        ahead = self._pose @ spatial.from_twist(min(max(stamp - self._stamp, 0), 0.3) * self._velocity)
        for pose, coarsest in ((ahead, 1), (ahead, 2), (ahead, 3), (self._pose, 3)):
            guess = spatial.invert(pose) @ view.pose
            tries.append(tracking.align(view, layers, frame.depth, self.working_lens, guess, self._geometry, coarsest))
            if tries[-1].match > max(GOOD_MATCH_RATIO * self._match, self._settings.min_match):
                break
        return max(tries, key=lambda found: found.match)

    def _needs_keyframe(self, found: Alignment) -> bool:
        keyframe = self._keyframe
        shift, turn = np.split(spatial.twist(spatial.invert(keyframe.pose) @ self._pose), 2)
        moved = math.hypot(spatial.length(shift) / keyframe.distance, spatial.length(turn) / 2.5)
        # A new map has only depth from shading, which is accurate enough only for small motions.
        threshold = self._settings.keyframe_distance * min((self.model.keyframe_count + 2) / 10, 1.0)
        return moved > threshold or found.overlap < MIN_OVERLAP or self._stamp - self._start - keyframe.stamp > MAX_AGE

    def _add_keyframe(self, frame: Frame, placement: Placement) -> bool:
        number, age = self.model.keyframe_count, self._stamp - self._start
        keyframe = Keyframe(number, age, frame, self.depth(), self._pose, self.working_lens, self._metric)
        if len(keyframe.pixels) < MIN_PATCHES:
            return False
        for earlier in [*self._since_keyframe, placement]:
            earlier.add_anchor(keyframe.anchor, keyframe.similarity)
        self._view, depth = self.model.insert(keyframe, self.depth())
        self._keyframe, self._pose, self._since_keyframe, self.depth = keyframe, keyframe.pose, [], lambda: depth
        return True
