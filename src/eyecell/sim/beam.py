"""The shaft as a cantilever whose stiffness varies along it, which the estimators' model ignores."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from eyecell.core.kernels import compiled
from eyecell.files.tool import Shaft
from eyecell.geometry.spatial import Array


class Beam:
    def __init__(self, shaft: Shaft, rng: np.random.Generator) -> None:
        edges = np.linspace(0, shaft.length, 257)
        middles = (edges[1:] + edges[:-1]) / 2
        variation = 1 + rng.uniform(-0.06, 0.06) + 0.12 * np.cos(rng.uniform(0, 2 * np.pi) + 9 * middles / shaft.length)
        flexibility = np.diff(edges) / (shaft.stiffness / 3 * variation)
        self._length = shaft.length
        self._integrals = np.array([np.append(0, np.cumsum(flexibility * middles**power)) for power in range(3)])

    def compliance(self, at: ArrayLike, load: float) -> Array:
        """Returns the deflection at `at` per newton at `load`, m/N. Both are distances from the tip."""
        compliance_at = partial(_compliance, self._integrals, self._length, load)
        return compliance_at(at) if isinstance(at, float) else np.vectorize(compliance_at, otypes=[float])(at)

    def bend(self, unbent: Array, stations: Array, depth: float, sclera_force: Array, tip_force: Array) -> Array:
        """Returns the points of the bent shaft at the distances `stations` from its tip, in `world`."""
        return _bend(self._integrals, self._length, unbent, stations, depth, sclera_force, tip_force)


@compiled("mfff")
def _compliance(integrals: Array, length: float, load: float, at: float) -> float:
    """Returns the integral of (x − u)(a − u) / EI(u), by Castigliano, with x and a measured from the handle."""
    x, a, cells = length - at, length - load, integrals.shape[1] - 1
    place = min(max(min(x, a) / length, 0.0), 1.0) * cells
    cell, total = min(int(place), cells - 1), 0.0
    for power, factor in enumerate((x * a, -(x + a), 1.0)):
        low, high = integrals[power, cell], integrals[power, cell + 1]
        total += factor * (low + (place - cell) * (high - low))
    return total


@compiled("mfmvfvv")
def _bend(
    integrals: Array, length: float, pose: Array, stations: Array, depth: float, sclera: Array, tip: Array
) -> Array:
    spine, last_x, last_y, shortening = np.empty((len(stations), 3)), 0.0, 0.0, 0.0
    for k in range(len(stations) - 1, -1, -1):
        by_sclera = _compliance(integrals, length, depth, stations[k])
        by_tip = _compliance(integrals, length, 0.0, stations[k])
        x, y = by_sclera * sclera[0] + by_tip * tip[0], by_sclera * sclera[1] + by_tip * tip[1]
        if k + 1 < len(stations):  # A bent shaft keeps its length, so its tip draws back.
            shortening += ((x - last_x) ** 2 + (y - last_y) ** 2) / (2 * (stations[k + 1] - stations[k]))
        last_x, last_y = x, y
        for i in range(3):
            spine[k, i] = pose[i, 0] * x + pose[i, 1] * y - pose[i, 2] * (stations[k] + shortening) + pose[i, 3]
    return spine
