"""Describes the visible retina on a coarse grid, and judges where an injection would be tracked well."""

import cv2
import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.oct.site import MIN_ATROPHIC_THICKNESS, MIN_THICKNESS
from eyecell.oct.surfaces import Surfaces
from eyecell.signals import OctVolume, RetinaPatch

STEP = 80e-6
"""The size of a cell, m."""
SPARE_THICKNESS = 15e-6
"""A suitable retina is this much thicker than the thinnest one with a sure RPE, m."""
MAX_ROUGHNESS, MAX_SLOPE = 14e-6, 0.3
"""The largest difference of the thickness from its neighbours' mean, m, and its steepest slope."""


def describe_patch(volume: OctVolume, surfaces: Surfaces, index_ratio: float) -> RetinaPatch:
    """Returns the ILM's points in `world`, with the thickness under each."""
    shape = (np.array(volume.voxels.shape[1:]) * volume.spacing[1:] / STEP).astype(int) + 1
    cells = (surfaces.ilm[:, 1] / STEP + 1e-6).astype(int) * shape[1] + (surfaces.ilm[:, 0] / STEP).astype(int)

    def cell_means(values: Array) -> Array:
        known = np.isfinite(values)
        counts, sums = (np.bincount(cells[known], part, shape.prod()) for part in (None, values[known]))
        return (sums / np.where(counts, counts, np.nan)).reshape(shape)

    ilm = np.stack([cell_means(values) for values in surfaces.ilm.T], axis=-1)
    rpe, atrophy = (
        _z_under(surfaces.ilm, points, volume, surfaces.group) for points in (surfaces.rpe, surfaces.atrophy)
    )
    thickness, seen = cell_means(rpe - surfaces.ilm[:, 2]) / index_ratio, np.isfinite(ilm[..., 2])
    least = np.where(np.isfinite(cell_means(atrophy)), MIN_ATROPHIC_THICKNESS, MIN_THICKNESS) + SPARE_THICKNESS
    suitable = _is_suitable(thickness, least, seen)
    return RetinaPatch(volume.stamp, spatial.apply(volume.pose, ilm[seen]), thickness[seen], suitable[seen])


def _z_under(points: Array, layer: Array, volume: OctVolume, group: int) -> Array:
    """Returns z of the layer's point on the A-scans of each of `points`, or NaN."""
    grid, pitch = np.full((volume.voxels.shape[1], volume.voxels.shape[2] // group), np.nan), volume.spacing[1:]

    def index(at: Array) -> tuple[Array, Array]:
        return np.rint(at[:, 1] / pitch[0]).astype(int), (at[:, 0] / (pitch[1] * group) + 0.01).astype(int)

    grid[index(layer)] = layer[:, 2]
    return grid[index(points)]


def _is_suitable(thickness: Array, least: Array, seen: Array) -> Array:
    """Returns True where a cell and its neighbours are thick and even, and no cell within two hides its RPE."""
    known = np.isfinite(thickness)
    padded = np.pad(thickness, 1, constant_values=np.nan)
    uneven = np.zeros_like(known)
    for before, after in ((padded[1:-1, :-2], padded[1:-1, 2:]), (padded[:-2, 1:-1], padded[2:, 1:-1])):
        uneven |= np.abs((before + after) / 2 - thickness) > MAX_ROUGHNESS
        uneven |= np.fmax(np.abs(after - thickness), np.abs(before - thickness)) > MAX_SLOPE * STEP
    near_uneven = cv2.dilate((uneven | (thickness < least)).view(np.uint8), np.ones((3, 3), np.uint8))
    # A single cell without an RPE is noise, or a small vessel's shadow, which the fit at the tip bridges.
    hidden = (seen & ~known).view(np.uint8)
    hidden &= cv2.boxFilter(hidden, -1, (3, 3), normalize=False, borderType=cv2.BORDER_CONSTANT) > 1
    lonely = cv2.boxFilter(known.view(np.uint8), -1, (3, 3), normalize=False, borderType=cv2.BORDER_REPLICATE) < 6
    return known & ~lonely & (near_uneven == 0) & (cv2.dilate(hidden, np.ones((5, 5), np.uint8)) == 0)
