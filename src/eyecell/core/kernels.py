"""Numba decorators that compile the hot loops."""

import importlib
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit, types


def _load_without_blas() -> None:
    """Loads Numba's array maths without SciPy's linear algebra, which would take a third of its start-up time."""
    if (blas := "scipy.linalg.cython_blas") not in sys.modules:
        sys.modules[blas] = None  # type: ignore[assignment]
        try:
            importlib.import_module("numba.np.arraymath")
        finally:
            del sys.modules[blas]


_load_without_blas()

F = TypeVar("F", bound=Callable[..., Any])

kernel = njit(cache=True, fastmath=True, error_model="numpy", nogil=True)
"""Compiles on first use. Loops vectorise only with no check for division by zero, and over rows indexed from 0."""
inlined = njit(fastmath=True, error_model="numpy", inline="always")

_KINDS = {
    "f": types.float64,
    "b": types.boolean,
    "v": types.Array(types.float64, 1, "A", readonly=True),
    "m": types.Array(types.float64, 2, "A", readonly=True),
}


def compiled(arguments: str) -> Callable[[F], F]:
    """Compiles at import, once for every array layout, so that no control step ever waits for the compiler.

    `arguments` has a letter for each: f for a float, b for a bool, v for a float vector and m for a matrix.
    NaN and infinity keep their meaning.
    """
    return njit(tuple(_KINDS[kind] for kind in arguments), cache=True, error_model="numpy")
