"""The keyframes and their links. Recent keyframes give parallax; an older one is kept only if it shows a new area."""

from array import array
from collections.abc import Iterable, Mapping

import numpy as np

from eyecell.dense import bundle
from eyecell.dense.keyframe import Keyframe
from eyecell.dense.links import Link, link
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array

WINDOW, PARTNERS = 5, (1, 3)
"""Number of recent keyframes, and how many keyframes back a new one is linked."""
KEPT_PARTNERS, MIN_OVERLAP = 2, 0.3
MAX_ZOOM, MIN_COSINE = 1.5, 0.7
"""Largest ratio of distances, and smallest cosine of the angle, between two similar views of a point."""


class KeyframeGraph:
    def __init__(self) -> None:
        self.recent: list[Keyframe] = []
        self.kept: list[Keyframe] = []
        self.links: list[Link] = []
        self.replacements = array("i")
        """For every keyframe ever made: its own number, or the number of the kept keyframe that replaced it."""

    @property
    def keyframes(self) -> list[Keyframe]:
        return sorted({*self.kept, *self.recent}, key=lambda keyframe: keyframe.number)

    def active(self) -> set[Keyframe]:
        """Returns the keyframes within two links of the recent ones, where the drift is too small to matter."""
        near = set(self.recent)
        for _ in range(2):
            links = [link for link in self.links if link.host in near or link.target in near]
            near |= {end for link in links for end in (link.host, link.target)}
        return near

    def by_number(self, values: Mapping[Keyframe, int]) -> Array:
        """Returns `values` as an array indexed by the number of any keyframe ever made. Missing values are 0."""
        table = np.zeros(len(self.replacements), np.int64)
        table[[keyframe.number for keyframe in values]] = list(values.values())
        return table[self.replacements]

    def connect(self, new: Keyframe) -> None:
        """Links `new` to recent keyframes and to the active ones that overlap it most, then adjusts the recent."""
        active = self.active()
        partners = [self.recent[-back] for back in PARTNERS if back <= len(self.recent)]
        others = by_overlap(new, [kept for kept in self.kept if kept in active and kept not in partners])
        for old in [*partners, *(old for old, overlap in others[:KEPT_PARTNERS] if overlap > MIN_OVERLAP)]:
            self.links += link_both_ways(old, new, spatial.invert(new.pose) @ old.pose)
        self.recent.append(new)
        bundle.adjust(self.recent, self.kept[0] if self.kept else new, self.links, bundle.NEAR)

    def retire(self) -> None:
        """Removes the oldest of the recent keyframes. If it is not kept, a linked keyframe replaces it."""
        old = self.recent.pop(0)
        old.layers = None
        if old in self.kept:
            return
        ends = {end for link in self.links if old in (link.host, link.target) for end in (link.host, link.target)}
        replacement = by_overlap(old, [kept for kept in self.kept if kept in ends] or self.kept[-1:])[0][0]
        old.anchor.attach_to(replacement.anchor)
        self.links = [link for link in self.links if old not in (link.host, link.target)]
        self.replacements[old.number] = replacement.number


def link_both_ways(old: Keyframe, new: Keyframe, new_from_old: Array, scale: float = 1.0) -> list[Link]:
    """Returns the links in both directions. `new_from_old` is in the old units; `scale` converts those to the new."""
    old_from_new = spatial.invert(new_from_old)
    old_from_new[:3, 3] *= scale
    return [found for found in (link(old, new, new_from_old), link(new, old, old_from_new)) if found]


def by_overlap(keyframe: Keyframe, others: Iterable[Keyframe]) -> list[tuple[Keyframe, float]]:
    """Returns `others`, best first, each with the fraction of the keyframe's surface that it sees similarly."""
    if not (others := list(others)):
        return []
    own, poses = keyframe.points[::3] @ keyframe.pose[:3, :3].T, np.array([other.pose for other in others])
    offsets = own + keyframe.pose[:3, 3] - poses[:, None, :3, 3]
    seen, ranges, own_ranges = offsets @ poses[:, :3, :3], np.linalg.norm(offsets, axis=2), np.linalg.norm(own, axis=1)
    similar_range = np.abs(np.log(ranges / own_ranges)) < np.log(MAX_ZOOM)
    similar = similar_range & (np.sum(offsets * own, axis=2) > MIN_COSINE * ranges * own_ranges)
    overlaps = np.mean(similar & (seen[..., 2] > 0) & keyframe.lens.contains(keyframe.lens.project(seen)), axis=1)
    return sorted(zip(others, overlaps.tolist(), strict=True), key=lambda pair: -pair[1])
