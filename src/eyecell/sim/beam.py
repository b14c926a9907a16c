"""The shaft as a cantilever whose stiffness varies along it, which the estimators' model ignores."""

import numpy as np
from numpy.typing import ArrayLike

from eyecell.geometry.spatial import Array
from eyecell.tool import Shaft


class Beam:
    def __init__(self, shaft: Shaft, rng: np.random.Generator) -> None:
        self._length = shaft.length
        edges = np.linspace(0, shaft.length, 257)
        middles = (edges[1:] + edges[:-1]) / 2
        variation = 1 + rng.uniform(-0.06, 0.06) + 0.12 * np.cos(rng.uniform(0, 2 * np.pi) + 9 * middles / shaft.length)
        flexibility = np.diff(edges) / (shaft.stiffness / 3 * variation)
        self._edges = edges
        self._integrals = [np.append(0, np.cumsum(flexibility * middles**power)) for power in range(3)]

    def compliance(self, at: ArrayLike, load: float) -> Array:
        """Deflection `at` for each newton at `load`, m/N. Both are distances from the tip.

        By Castigliano, with x and a measured from the handle: the integral of (x − u)(a − u) / EI(u).
        """
        x, a = self._length - np.asarray(at), self._length - load
        zeroth, first, second = (np.interp(np.minimum(x, a), self._edges, integral) for integral in self._integrals)
        return x * a * zeroth - (x + a) * first + second
