"""The keyframes and their links. Recent ones give parallax; of the rest, only those that show new ground are kept."""

from array import array
from collections.abc import Iterable, Mapping

import numpy as np

from eyecell.dense import bundle
from eyecell.dense.keyframe import Keyframe
from eyecell.dense.links import Link, link
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array

WINDOW, PARTNERS = 5, (1, 3)
"""Recent keyframes, and how far back among them a new one is linked."""
KEPT_PARTNERS, MIN_OVERLAP = 2, 0.3
MAX_ZOOM, MIN_COSINE = 1.5, 0.7
"""Between two views of a point that count as alike."""


class KeyframeGraph:
    def __init__(self) -> None:
        self.recent: list[Keyframe] = []
        self.kept: list[Keyframe] = []
        self.links: list[Link] = []
        self.heirs = array("i")
        """For each keyframe that there has been, its own number, or that of the kept one that stands for it."""

    @property
    def keyframes(self) -> list[Keyframe]:
        return sorted({*self.kept, *self.recent}, key=lambda keyframe: keyframe.number)

    def active(self) -> set[Keyframe]:
        """Those within two links of the recent ones, where too little drift has built up to matter."""
        near = set(self.recent)
        for _ in range(2):
            near |= {
                end
                for link in self.links
                if link.host in near or link.target in near
                for end in (link.host, link.target)
            }
        return near

    def by_number(self, values: Mapping[Keyframe, int]) -> Array:
        """A table of the values for every keyframe that there has been, with 0 for those that are not given."""
        table = np.zeros(len(self.heirs), np.int64)
        table[[keyframe.number for keyframe in values]] = list(values.values())
        return table[self.heirs]

    def connect(self, new: Keyframe) -> None:
        """Links it to recent keyframes and to the active kept ones that see most of it, and adjusts the recent ones."""
        active = self.active()
        partners = [self.recent[-back] for back in PARTNERS if back <= len(self.recent)]
        others = by_overlap(new, [kept for kept in self.kept if kept in active and kept not in partners])
        for old in [*partners, *(old for old, share in others[:KEPT_PARTNERS] if share > MIN_OVERLAP)]:
            self.links += both_ways(old, new, spatial.invert(new.pose) @ old.pose)
        self.recent.append(new)
        bundle.adjust(self.recent, self.kept[0] if self.kept else new, self.links, bundle.NEAR)

    def retire(self) -> None:
        """Takes the oldest keyframe out of the recent ones."""
        old = self.recent.pop(0)
        old.layers = None
        if old in self.kept:
            return
        ends = {end for link in self.links if old in (link.host, link.target) for end in (link.host, link.target)}
        heir = by_overlap(old, [kept for kept in self.kept if kept in ends] or self.kept[-1:])[0][0]
        old.anchor.ride_on(heir.anchor)
        self.links = [link for link in self.links if old not in (link.host, link.target)]
        self.heirs[old.number] = heir.number


def both_ways(old: Keyframe, new: Keyframe, new_from_old: Array, scale: float = 1.0) -> list[Link]:
    """`new_from_old` is in the old one's units, and `scale` is the new one's lengths over those."""
    old_from_new = spatial.invert(new_from_old)
    old_from_new[:3, 3] *= scale
    return [found for found in (link(old, new, new_from_old), link(new, old, old_from_new)) if found]


def by_overlap(keyframe: Keyframe, others: Iterable[Keyframe]) -> list[tuple[Keyframe, float]]:
    """Each with the share of the keyframe's surface that it sees from a like distance and side. Largest first."""
    if not (others := list(others)):
        return []
    own, poses = keyframe.points[::3] @ keyframe.pose[:3, :3].T, np.array([other.pose for other in others])
    offsets = own + keyframe.pose[:3, 3] - poses[:, None, :3, 3]
    seen, ranges, own_ranges = offsets @ poses[:, :3, :3], np.linalg.norm(offsets, axis=2), np.linalg.norm(own, axis=1)
    alike = (np.abs(np.log(ranges / own_ranges)) < np.log(MAX_ZOOM)) & (
        np.sum(offsets * own, axis=2) > MIN_COSINE * ranges * own_ranges
    )
    shares = np.mean(alike & (seen[..., 2] > 0) & keyframe.lens.contains(keyframe.lens.project(seen)), axis=1)
    return sorted(zip(others, shares.tolist(), strict=True), key=lambda pair: -pair[1])
