"""Finds a volume's three surfaces: the needle's top, the ILM and the RPE. Points are x, y, z in frame `oct`, m."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.oct.echoes import needle_echoes
from eyecell.oct.evidence import TISSUE
from eyecell.oct.layer_search import CELL
from eyecell.oct.levels import measure_levels
from eyecell.oct.sweep import ABOVE_ILM, GROUP, sweep
from eyecell.signals import OctVolume

BIN = 4e-6
"""The approximate depth of a bin, in which voxels are summed, m."""
MIN_RETINA = 0.05
"""The least fraction of A-scans that must show an RPE. Fewer are streak artefacts, or the two rims of a bevel."""
OUTLIER = 20e-6
"""A layer's point is an outlier at this distance from its neighbours' median, m."""


@dataclass(frozen=True)
class Surfaces:
    needle: Array
    ilm: Array
    """The ILM's points, only where they are reliable."""
    rpe: Array
    """The RPE's reliable points, at their optical depth: refraction is not yet corrected."""
    entering: Array = field(default_factory=lambda: np.zeros((0, 3)))
    """The needle's points at the volume's sides or top."""
    group: int = 1
    """The number of adjacent A-scans that each point of a layer is averaged over."""
    floors: Array = field(default_factory=lambda: np.zeros(1, np.float32))
    """The noise floor at each depth, in grey levels."""


def find_surfaces(volume: OctVolume, threshold: float) -> Surfaces:
    """Returns the surfaces that are `threshold` standard deviations above the noise, after smoothing."""
    voxels, (dz, _, dx) = np.ascontiguousarray(volume.voxels).view(), volume.spacing.tolist()
    voxels.flags.writeable = False  # Then files and messages use the same compiled kernels.
    levels = measure_levels(voxels, dz)
    depth_bin, group = max(round(BIN / dz), 1), min(max(round(GROUP / dx), 1), voxels.shape[2] // 4)
    contrast = levels.top - levels.floor
    # A speckle grain is about two voxels wide each way, so only a quarter of the averaged voxels are independent.
    grains = max(TISSUE[0] / dz * CELL[1] / dx / 4, 1)
    tissue = levels.floors + max(0.45 * threshold * levels.noise / math.sqrt(grains), 0.08 * contrast, 3)
    # If the first pass finds only false layers, the second one disables the layer search and looks only for echoes.
    for tissue_level in (tissue, levels.floors + 256):
        ilm, rpe, echo, strength = sweep(
            voxels, levels.lines, levels.floors, tissue_level, depth_bin, group, dz * depth_bin, dx, levels.padding
        )
        if np.mean(rpe >= 0) >= MIN_RETINA or max(ilm.max(), rpe.max()) < 0:
            break

    def layer(bins: Array) -> Array:
        rows, columns = np.nonzero(_agrees_with_neighbours(bins, OUTLIER / (dz * depth_bin)))
        cells = [group * columns + (group - 1) / 2, rows, depth_bin * bins[rows, columns] + (depth_bin - 1) / 2]
        return np.column_stack(cells) * volume.spacing[::-1]

    echo_threshold = max(threshold * levels.noise / math.sqrt(3 * depth_bin), 0.3 * contrast, 8)
    shadow = np.repeat(ilm < 0, group, axis=1)
    cells = needle_echoes(voxels, volume.spacing, levels, echo, strength, depth_bin, shadow, echo_threshold)
    columns, rows, depths = cells.T
    at_side = (columns == 0) | (columns == voxels.shape[2] - 1) | (depths * dz < 3 * ABOVE_ILM)
    at_side |= (voxels.shape[1] > 1) & ((rows == 0) | (rows == voxels.shape[1] - 1))
    needle = cells * volume.spacing[::-1]
    return Surfaces(needle, layer(ilm), layer(rpe), needle[at_side], group, levels.floors)


def _agrees_with_neighbours(bins: Array, tolerance: float) -> Array:
    """Returns the inliers along each B-scan. It rejects points beside a shadow, where an A-scan is half needle."""
    median = cv2.medianBlur(np.repeat(bins, 5, axis=0), 5)[2::5]
    return (np.abs(bins - median) < tolerance) & (cv2.erode(bins, np.ones((1, 3), np.uint8)) >= 0)
