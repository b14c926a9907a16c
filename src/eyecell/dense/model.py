"""The surfel map and its keyframes: inserts keyframes, closes loops and relocalises."""

from dataclasses import replace

import numpy as np

from eyecell.dense import bundle, tracking
from eyecell.dense.deformation import DeformationGraph
from eyecell.dense.filters import at_pixels
from eyecell.dense.frames import Frame
from eyecell.dense.graph import MIN_OVERLAP, WINDOW, KeyframeGraph, by_overlap, link_both_ways
from eyecell.dense.keyframe import Keyframe
from eyecell.dense.places import Landmarks, Places
from eyecell.dense.sampling import pyramid
from eyecell.dense.settings import DenseSettings
from eyecell.dense.surfels import SurfelMap
from eyecell.dense.tracking import Alignment, View
from eyecell.geometry import spatial
from eyecell.geometry.lens import Lens
from eyecell.geometry.spatial import Array

MAX_KEPT_OVERLAP = 0.72
"""A keyframe is kept only if no kept keyframe sees more than this fraction of it."""
LOOP_PATCHES, LOOP_SHARE = 40, 0.4
"""A loop closure needs this many patches found in each direction, and this fraction of those in view."""
CANDIDATES = 3


class Model:
    def __init__(self, settings: DenseSettings, lens: Lens) -> None:
        self._settings, self._lens, self._places = settings, lens, Places()
        self.map, self.graph = SurfelMap(settings.max_surfels), KeyframeGraph()
        self.loops = 0

    @property
    def keyframe_count(self) -> int:
        return len(self.graph.replacements)

    def insert(self, keyframe: Keyframe, depth: Array) -> tuple[View, Array]:
        """Adds a keyframe. Returns the model's view from it, and its depth: refined by parallax, or else `depth`."""
        graph = self.graph
        graph.replacements.append(keyframe.number)
        if self._settings.parallax:
            graph.connect(keyframe)
        else:
            graph.recent.append(keyframe)
        self._keep_if_new(keyframe)
        while len(graph.recent) > WINDOW:
            self.graph.retire()
        if self._settings.parallax:
            frame, confidence = keyframe.surface()
        else:
            frame, confidence = replace(keyframe.frame, depth=depth), np.ones_like(depth)
        active = graph.by_number(dict.fromkeys([*graph.active(), *graph.kept[-2:]], 1)) > 0
        self.map.fuse(frame, confidence, keyframe.pose, self._lens, keyframe.number, keyframe.stamp, active)
        return self.map.predict(keyframe.pose, self._lens, active), frame.depth

    def relocalise(self, frame: Frame) -> tuple[Keyframe, View, Alignment] | None:
        """Searches all kept keyframes for the frame. The one that matches becomes the only recent keyframe."""
        landmarks = self._places.describe(frame)
        for old in self._places.ranked(landmarks)[: 3 * CANDIDATES]:
            if found := self._register(frame, old, self._places.locate(landmarks, old)):
                while self.graph.recent:
                    self.graph.retire()
                self.graph.recent.append(old)
                return old, *found
        return None

    def _keep_if_new(self, new: Keyframe) -> None:
        graph, active = self.graph, self.graph.active()
        overlaps = by_overlap(new, [kept for kept in graph.kept if kept in active] or graph.kept[-1:])
        if (overlaps and overlaps[0][1] > MAX_KEPT_OVERLAP) or len(graph.kept) >= self._settings.max_keyframes:
            return
        landmarks = self._places.describe(new.frame)
        if self._settings.close_loops and self._settings.parallax:
            self._close_loop(new, landmarks, active)
        graph.kept.append(new)
        self._places.add(new, landmarks)

    def _close_loop(self, new: Keyframe, landmarks: Landmarks, active: set[Keyframe]) -> None:
        """Closes a loop with an inactive keyframe that should be in view, or else with one that looks similar."""
        inactive = [kept for kept in self.graph.kept if kept not in active]
        near = [old for old, overlap in by_overlap(new, inactive) if overlap > MIN_OVERLAP]
        similar = [old for old in self._places.ranked(landmarks)[: 2 * CANDIDATES] if old not in active]
        for old in dict.fromkeys([*near[:CANDIDATES], *similar[:CANDIDATES]]):
            guess = self._places.locate(landmarks, old)
            if guess is None and old in near[:1]:
                guess = spatial.invert(new.pose) @ old.pose
            if (found := self._register(new.frame, old, guess)) is None:
                continue
            scale = 1.0 if new.metric else depth_ratio(new.surface()[0].depth, *found, self._lens)
            links = link_both_ways(old, new, found[1].frame_from_view, scale)
            if len(links) == 2 and all(len(k.patches) >= LOOP_PATCHES and k.share >= LOOP_SHARE for k in links):
                self.graph.links += links
                self.bend()
                return

    def _register(self, frame: Frame, old: Keyframe, guess: Array | None) -> tuple[View, Alignment] | None:
        if guess is None:
            return None
        view, geometry = old.view(), tracking.MEASURED if old.metric else tracking.SHADED
        found = tracking.align(view, pyramid(frame.texture, frame.usable), frame.depth, self._lens, guess, geometry)
        return (view, found) if found.match >= self._settings.min_match else None

    def bend(self) -> None:
        """Runs bundle adjustment on all keyframes, and deforms the surfel map to follow their patches."""
        keyframes, self.loops = self.graph.keyframes, self.loops + 1
        before = [spatial.apply(keyframe.pose, keyframe.points) for keyframe in keyframes]
        bundle.adjust(keyframes, keyframes[0], self.graph.links, bundle.FAR)
        after = [spatial.apply(keyframe.pose, keyframe.points) for keyframe in keyframes]
        groups = self.graph.by_number({keyframe: place for place, keyframe in enumerate(keyframes)})
        DeformationGraph(before, after).bend(self.map.surfels, groups)


def seen_points(view: View, found: Alignment, lens: Lens) -> tuple[Array, Array]:
    """Returns the pixels and depths at which the frame sees the view's surface."""
    points = spatial.apply(found.frame_from_view, view.points)
    pixels = lens.project(points)
    inside = lens.contains(pixels) & (points[:, 2] > 0)
    return pixels[inside], points[inside, 2]


def depth_ratio(depth: Array, view: View, found: Alignment, lens: Lens) -> float:
    """Returns the median ratio of the frame's depth to the view's, over the pixels where both are known."""
    pixels, depths = seen_points(view, found, lens)
    ratios = at_pixels(depth, pixels) / depths
    return float(np.median(ratios[ratios > 0])) if ratios.any() else 1.0
