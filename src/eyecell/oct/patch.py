"""Describes the visible retina on a coarse grid, and judges where an injection would be tracked well."""

import cv2
import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.oct.surfaces import Surfaces
from eyecell.signals import OctVolume, RetinaPatch

STEP = 80e-6
MIN_THICKNESS, MAX_ROUGHNESS = 130e-6, 10e-6


def describe_patch(volume: OctVolume, surfaces: Surfaces, index_ratio: float) -> RetinaPatch:
    """Returns the ILM's points in `world`, with the thickness under each."""
    shape = (np.array(volume.voxels.shape[1:]) * volume.spacing[1:] / STEP).astype(int) + 1
    ilm, rpe = _cell_means(surfaces.ilm, shape), _cell_means(surfaces.rpe, shape)
    thickness, seen = (rpe[..., 2] - ilm[..., 2]) / index_ratio, np.isfinite(ilm[..., 2])
    known = np.isfinite(thickness)
    mean = cv2.blur(np.where(known, thickness, 0), (3, 3)) / np.maximum(cv2.blur(1.0 * known, (3, 3)), 1e-9)
    good = (np.abs(thickness - mean) < MAX_ROUGHNESS) & (thickness > MIN_THICKNESS)
    suitable = cv2.erode((good | ~seen).view(np.uint8), np.ones((3, 3), np.uint8)) > 0
    return RetinaPatch(volume.stamp, spatial.apply(volume.pose, ilm[seen]), thickness[seen], suitable[seen])


def _cell_means(points: Array, shape: Array) -> Array:
    cells = (points[:, 1] / STEP + 1e-6).astype(int) * shape[1] + (points[:, 0] / STEP).astype(int)
    counts = np.bincount(cells, minlength=shape.prod())
    sums = np.column_stack([np.bincount(cells, values, shape.prod()) for values in points.T])
    return (sums / np.where(counts, counts, np.nan)[:, None]).reshape(*shape, 3)
