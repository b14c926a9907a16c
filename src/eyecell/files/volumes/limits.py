"""The limits of an OCT volume, which its readers and its tracker share."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eyecell.errors import InputError

LEAST_SHAPE = (32, 1, 16)
MAX_DEPTH, MAX_VOXELS = 8192, 2**28
LEAST_SPACING, MOST_SPACING = 0.5e-6, (20e-6, 500e-6, 200e-6)
DEPTH_RANGE = (0.15e-3, 20e-3)


def check_shape(shape: Sequence[int]) -> None:
    """Raises InputError unless `shape` (depth, B-scans, A-scans) is within the limits."""
    shape = tuple(shape)
    if len(shape) != 3 or any(side < least for side, least in zip(shape, LEAST_SHAPE, strict=True)):
        raise InputError(f"an OCT volume of shape {shape} is too small; the least is {LEAST_SHAPE}, with depth first")
    check_count(math.prod(shape))
    if shape[0] > MAX_DEPTH:
        raise InputError(f"an OCT volume of shape {shape} is too large; the limit is {MAX_DEPTH} voxels deep")


def check_count(voxels: int) -> None:
    if voxels > MAX_VOXELS:
        raise InputError(f"an OCT volume of {voxels} voxels is too large; the limit is {MAX_VOXELS}")


def check_spacing(spacing: ArrayLike) -> None:
    """Raises InputError unless `spacing` (dz, dy, dx) is plausible in metres."""
    values = np.asarray(spacing, float)
    if values.shape != (3,) or not ((values >= LEAST_SPACING) & (values <= MOST_SPACING)).all():
        raise InputError(f"an OCT spacing of {values.tolist()} m is not plausible; is it in metres, with depth first?")


def check_volume(shape: Sequence[int], spacing: NDArray[np.floating]) -> None:
    check_shape(shape)
    check_spacing(spacing)
    if not DEPTH_RANGE[0] <= (depth := shape[0] * spacing[0]) <= DEPTH_RANGE[1]:
        raise InputError(f"an OCT volume {1e3 * depth:.2g} mm deep is not plausible; is its depth first?")
