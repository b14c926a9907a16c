"""A pose graph as arrays, and its cost."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from eyecell.geometry.spatial import Array
from eyecell.posegraph.lie import Group, inverse


@dataclass(frozen=True)
class PoseGraph:
    """A pose graph whose vertex 0 is held fixed."""

    group: Group
    poses: Array
    """(vertices, 3, 3): world_from_vertex."""
    pairs: Array
    """(edges, 2): the vertices i and j, as indices into `poses`."""
    measurements: Array
    """(edges, 3, 3): i_from_j."""
    information: Array

    def errors(self) -> Array:
        """Returns each edge's residual: Li (6)."""
        first, second = self.pairs.T
        return self.group.log(inverse(self.poses[first] @ self.measurements) @ self.poses[second])

    def squares(self, errors: Array | None = None) -> Array:
        """Returns each edge's χ²."""
        errors = self.errors() if errors is None else errors
        return np.einsum("ei,eij,ej->e", errors, self.information, errors)

    def cost(self) -> float:
        """Returns the total χ² of Li (7), which is g2o's chi2 and twice GTSAM's error."""
        return float(self.squares().sum())

    @property
    def closures(self) -> Array:
        """True for each loop closure: an edge that does not join consecutive vertices."""
        return np.abs(self.pairs[:, 0] - self.pairs[:, 1]) != 1

    def at(self, poses: Array) -> "PoseGraph":
        return replace(self, poses=poses)

    def only(self, edges: Array) -> "PoseGraph":
        return PoseGraph(self.group, self.poses, self.pairs[edges], self.measurements[edges], self.information[edges])

    def pieces(self) -> Array:
        """Returns the label of each vertex's connected component."""
        links = coo_array((np.ones(len(self.pairs)), tuple(self.pairs.T)), (len(self.poses),) * 2)
        return connected_components(links, directed=False)[1]
