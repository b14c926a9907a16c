"""Solves the sparse, symmetric, positive definite systems of a pose graph."""

import numpy as np
from scipy.linalg import LinAlgError, solveh_banded
from scipy.sparse import csc_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from eyecell.geometry.spatial import Array

MIN_BAND_FILL, MAX_BAND_ENTRIES = 0.04, 40e6


class Solver:
    """Solves systems with one sparsity pattern. Repeated laps give a narrow band, for which LAPACK is much faster."""

    def __init__(self, pattern: csc_array) -> None:
        count = pattern.shape[0]
        rows, columns = pattern.indices, np.repeat(np.arange(count), np.diff(pattern.indptr))
        self._diagonal = np.flatnonzero(rows == columns)
        orders = np.arange(count), np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
        self._order = min(orders, key=lambda order: (order[rows] - order[columns]).max())
        below = self._order[rows] - self._order[columns]
        self._shape, self._lower = (count, int(below.max()) + 1), np.flatnonzero(below >= 0)
        self._slots = (self._order[columns].astype(np.int64) * self._shape[1] + below)[self._lower]
        self._banded = count * self._shape[1] < min(len(self._lower) / MIN_BAND_FILL, MAX_BAND_ENTRIES)

    def solve(self, matrix: csc_array, right: Array, damping: float = 0.0) -> Array:
        """Returns the solution. The damping scales the diagonal (Marquardt), because the unknowns differ in unit."""
        values = matrix.data.copy()
        values[self._diagonal] *= 1 + damping
        if self._banded:
            band, ordered = np.zeros(self._shape), np.empty_like(right)
            band.flat[self._slots], ordered[self._order] = values[self._lower], right
            try:
                return solveh_banded(band.T, ordered, overwrite_ab=True, lower=True, check_finite=False)[self._order]
            except LinAlgError:
                pass  # Rounding has made it indefinite, which the LU solver can handle.
        damped, options = csc_array((values, matrix.indices, matrix.indptr), matrix.shape), {"SymmetricMode": True}
        return splu(damped, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=2, options=options).solve(right)
