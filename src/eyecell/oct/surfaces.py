"""Finds a volume's three surfaces: the needle's top, the ILM and the RPE. Points are x, y, z in frame `oct`, m."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.oct.choroid import correct_rpe
from eyecell.oct.cut_retina import drop_layers_at_top, is_cut_at_bottom
from eyecell.oct.echoes import needle_echoes
from eyecell.oct.evidence import TISSUE
from eyecell.oct.layer_search import CELL
from eyecell.oct.levels import Levels, measure_levels
from eyecell.oct.sweep import ABOVE_ILM, GROUP, sweep
from eyecell.signals import OctVolume

BIN = 4e-6
"""The approximate depth of a bin, in which voxels are summed, m."""
MIN_RETINA = 0.05
"""The least fraction of A-scans that must show an RPE. Fewer are streak artefacts, or the two rims of a bevel."""
MIN_BARE_RETINA = 0.15
"""The least fraction of A-scans that must show an ILM, if none shows an RPE."""
MIN_SEPARATION = 40e-6
"""Even in a dimple, the RPE lies this far under the ILM, m."""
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
    atrophy: Array = field(default_factory=lambda: np.zeros((0, 3)))
    """The RPE's points that are inferred from the dim shelf over a bright choroid."""


def find_surfaces(volume: OctVolume, threshold: float) -> Surfaces:
    """Returns the surfaces that are `threshold` standard deviations above the noise, after smoothing."""
    voxels, (dz, _, dx) = np.ascontiguousarray(volume.voxels).view(), volume.spacing.tolist()
    voxels.flags.writeable = False  # Then files and messages use the same compiled kernels.
    levels = measure_levels(voxels, dz)
    depth_bin, group = max(round(BIN / dz), 1), min(max(round(GROUP / dx), 1), voxels.shape[2] // 4)
    ilm, band, echo, strength = _sweep(voxels, volume.spacing, levels, threshold, depth_bin, group)
    shadow, contrast = np.repeat(ilm < 0, group, axis=1), levels.top - levels.floor
    ilm, band = (np.where(bins < 0, -1, depth_bin * bins + (depth_bin - 1) / 2) for bins in (ilm, band))
    drop_layers_at_top(voxels, levels, volume.spacing, ilm, band, group)
    rpe, atrophic = correct_rpe(voxels, levels.floors, volume.spacing, ilm, band, group)
    rpe[is_cut_at_bottom(voxels, levels, dz, ilm, np.where(atrophic, -1, rpe), group)] = -1
    rpe[(ilm >= 0) & (rpe - ilm < MIN_SEPARATION / dz)] = -1

    def points(layer: Array, wanted: Array) -> Array:
        rows, columns = np.nonzero(wanted)
        return np.column_stack([group * columns + (group - 1) / 2, rows, layer[rows, columns]]) * volume.spacing[::-1]

    good_ilm, good_rpe = (_agrees_with_neighbours(layer, OUTLIER / dz) for layer in (ilm, rpe))
    echo_threshold = max(threshold * levels.noise / math.sqrt(3 * depth_bin), 0.3 * contrast, 8)
    cells = needle_echoes(voxels, volume.spacing, levels, echo, strength, depth_bin, shadow, echo_threshold)
    columns, rows, depths = cells.T
    at_side = (columns == 0) | (columns == voxels.shape[2] - 1) | (depths * dz < 3 * ABOVE_ILM)
    at_side |= (voxels.shape[1] > 1) & ((rows == 0) | (rows == voxels.shape[1] - 1))
    needle = cells * volume.spacing[::-1]
    layers, atrophy = (points(ilm, good_ilm), points(rpe, good_rpe)), points(rpe, good_rpe & atrophic)
    return Surfaces(needle, *layers, needle[at_side], group, levels.floors, atrophy)


def _sweep(
    voxels: Array, spacing: Array, levels: Levels, threshold: float, depth_bin: int, group: int
) -> tuple[Array, Array, Array, Array]:
    """Returns the result of `sweep`, without layers if too few A-scans show one."""
    dz, _, dx = spacing.tolist()
    # A speckle grain is about two voxels wide each way, so only a quarter of the averaged voxels are independent.
    grains = max(TISSUE[0] / dz * CELL[1] / dx / 4, 1)
    tissue = max(0.45 * threshold * levels.noise / math.sqrt(grains), 0.08 * (levels.top - levels.floor), 3)
    # If the display has clipped all noise, as for metal in air, a thick echo is not a sign of tissue.
    common = depth_bin, group, dz * depth_bin, dx, levels.padding, levels.noise > 0
    ilm, rpe, *_ = found = sweep(voxels, levels.lines, levels.floors, levels.floors + tissue, *common)
    if np.mean(rpe >= 0) >= MIN_RETINA or max(ilm.max(), rpe.max()) < 0:
        return found
    if levels.noise > 0 and np.mean(ilm >= 0) >= MIN_BARE_RETINA:
        rpe[:] = -1
        return found
    return sweep(voxels, levels.lines, levels.floors, levels.floors + 256, *common)


def _agrees_with_neighbours(bins: Array, tolerance: float) -> Array:
    """Returns the inliers along each B-scan. It rejects points beside a shadow, where an A-scan is half needle."""
    median = cv2.medianBlur(np.repeat(bins, 5, axis=0), 5)[2::5]
    return (np.abs(bins - median) < tolerance) & (cv2.erode(bins, np.ones((1, 3), np.uint8)) >= 0)
