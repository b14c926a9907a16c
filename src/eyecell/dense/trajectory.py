"""Frames' poses, held relative to keyframes so that they follow every later correction."""

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array


class Anchor:
    """A keyframe's similarity transform. It outlives a keyframe that is dropped, by riding on one that is kept."""

    def __init__(self, similarity: Array) -> None:
        self._local = similarity
        self._parent: Anchor | None = None

    @property
    def similarity(self) -> Array:
        return self._local if self._parent is None else self._parent.similarity @ self._local

    def place(self, similarity: Array) -> None:
        self._local = similarity

    def ride_on(self, parent: "Anchor") -> None:
        self._local, self._parent = np.linalg.solve(parent.similarity, self.similarity), parent


class Placement:
    """One frame, between the keyframes before and after it."""

    def __init__(self, stamp: float, tracked: Array, match: float, generation: int) -> None:
        self.stamp, self.tracked, self.match = stamp, tracked, match
        self.generation = generation
        """It changes when a map is given up and another begun."""
        self._ties: list[tuple[Anchor, Array]] = []

    def tie(self, anchor: Anchor, similarity: Array) -> None:
        """`similarity` is the keyframe's, in the model that the frame was tracked on."""
        self._ties.append((anchor, np.linalg.solve(similarity, self.tracked)))

    @property
    def pose(self) -> Array:
        """map_from_camera. The nearer keyframe counts for more."""
        weights = [1 / (spatial.length(relative[:3, 3]) + 1e-9) for _, relative in self._ties]
        mean = np.average([anchor.similarity @ relative for anchor, relative in self._ties], axis=0, weights=weights)
        return spatial.nearest_rigid(mean)
