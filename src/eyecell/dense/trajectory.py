"""The poses of frames, stored relative to keyframes so that they follow every later correction."""

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array


class Anchor:
    """A keyframe's similarity transform. When the keyframe is dropped, it is stored relative to a kept one."""

    def __init__(self, similarity: Array) -> None:
        self._local = similarity
        self._parent: Anchor | None = None

    @property
    def similarity(self) -> Array:
        return self._local if self._parent is None else self._parent.similarity @ self._local

    def place(self, similarity: Array) -> None:
        self._local = similarity

    def attach_to(self, parent: "Anchor") -> None:
        self._local, self._parent = np.linalg.solve(parent.similarity, self.similarity), parent


class Placement:
    """The pose of one frame, relative to the keyframes before and after it."""

    def __init__(self, stamp: float, tracked: Array, match: float, generation: int) -> None:
        self.stamp, self.tracked, self.match = stamp, tracked, match
        self.generation = generation
        """Number of the map. It increases when a map is discarded and a new one is started."""
        self._ties: list[tuple[Anchor, Array]] = []

    def add_anchor(self, anchor: Anchor, similarity: Array) -> None:
        """Stores the pose relative to a keyframe. `similarity` is the keyframe's in the model used for tracking."""
        self._ties.append((anchor, np.linalg.solve(similarity, self.tracked)))

    @property
    def pose(self) -> Array:
        """The current map_from_camera: a mean over the keyframes, in which the nearer one has more weight."""
        weights = [1 / (spatial.length(relative[:3, 3]) + 1e-9) for _, relative in self._ties]
        mean = np.average([anchor.similarity @ relative for anchor, relative in self._ties], axis=0, weights=weights)
        return spatial.nearest_rigid(mean)
