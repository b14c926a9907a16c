"""A volume's three surfaces: the needle's top, the ILM and the RPE. Points are x, y, z in frame `oct`, m."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.oct.levels import Levels, measure_levels
from eyecell.oct.sweep import ABOVE_ILM, TISSUE, echo_depths, sweep
from eyecell.signals import OctVolume

BIN, GROUP = 4e-6, 15e-6
"""Voxels are summed to about this depth, and A-scans nearer than this in fours, m."""
MIN_RETINA = 0.2
"""The share of A-scans that must show tissue. Fewer are streaks."""
MIN_SHADOW = 0.4
"""The share of a needle's A-scans that show no retina. A floater casts no such shadow."""
FAINT_LINE = 0.05
"""The share of A-scans whose weak echoes make a line, if they lie at one depth."""
MIN_NEEDLE = 150e-6
ECHO_REACH = 28e-6
OUTLIER = 20e-6
"""A layer's point that is this far from its neighbours' median is wrong, m."""


@dataclass(frozen=True)
class Surfaces:
    needle: Array
    ilm: Array
    rpe: Array
    """At its optical depth, before refraction is corrected."""
    entering: Array = field(default_factory=lambda: np.zeros((0, 3)))
    """The needle's points at the volume's sides or top."""


def find_surfaces(volume: OctVolume, threshold: float) -> Surfaces:
    voxels, (dz, _, dx) = np.ascontiguousarray(volume.voxels).view(), volume.spacing.tolist()
    voxels.flags.writeable = False  # One compiled version then serves files and messages alike.
    levels = measure_levels(voxels, dz)
    depth_bin, group = max(round(BIN / dz), 1), 4 if dx < GROUP else 1
    contrast = levels.top - levels.floor
    # Speckle's grains are about two voxels each way, so half as many count as are averaged.
    tissue = max(0.45 * threshold * levels.noise / math.sqrt(max(group * TISSUE[0] / dz / 2, 1)), 0.08 * contrast, 3)
    ilm, rpe, echo, strength = sweep(
        voxels, levels.lines, levels.floor, levels.floor + tissue, depth_bin, group, dz * depth_bin
    )
    shadow = np.repeat(ilm < 0, group, axis=1)
    if 0 < np.mean(ilm >= 0) < MIN_RETINA:
        ilm, rpe, echo, strength = sweep(voxels, levels.lines, levels.floor, 256.0, depth_bin, group, dz * depth_bin)

    def layer(bins: Array) -> Array:
        rows, columns = np.nonzero(_agrees_with_neighbours(bins, OUTLIER / (dz * depth_bin)))
        cells = [group * columns + (group - 1) / 2, rows, depth_bin * bins[rows, columns] + (depth_bin - 1) / 2]
        return np.column_stack(cells) * volume.spacing[::-1]

    least = levels.floor + max(threshold * levels.noise / math.sqrt(3 * depth_bin), 0.3 * contrast, 8)
    echoes = strength > least * depth_bin
    echoes &= ~_faint_lines(echo[~echoes & (strength > levels.floor * depth_bin)], len(voxels), echo.size)[echo]
    rows, columns = _needle_scans(echoes, shadow, volume.spacing[1:])
    rough = depth_bin * echo[rows, columns] + (depth_bin - 1) / 2
    cells = np.column_stack([columns, rows, _depths(voxels, rows, columns, rough, levels, least, dz)])
    at_side = (columns == 0) | (columns == voxels.shape[2] - 1) | (cells[:, 2] * dz < 3 * ABOVE_ILM)
    at_side |= (voxels.shape[1] > 1) & ((rows == 0) | (rows == voxels.shape[1] - 1))
    needle = cells * volume.spacing[::-1]
    return Surfaces(needle, layer(ilm), layer(rpe), needle[at_side])


def _depths(voxels: Array, rows: Array, columns: Array, rough: Array, levels: Levels, least: float, dz: float) -> Array:
    return echo_depths(
        voxels, rows, columns, rough, math.ceil(ECHO_REACH / dz), levels.lines, (least + levels.floor) / 2
    )


def _faint_lines(depths: Array, count: int, scans: int) -> Array:
    """True at each depth where weak echoes gather. There, the scanner's own pattern now and then passes for metal."""
    votes = np.convolve(np.bincount(depths, minlength=count), np.ones(3), "same")
    return (votes > FAINT_LINE * scans) & (votes > 3 * np.convolve(votes, np.full(15, 1 / 15), "same"))


def _agrees_with_neighbours(bins: Array, tolerance: float) -> Array:
    """Along the B-scan. It is also false beside a shadow, where an A-scan is half needle."""
    median = cv2.medianBlur(np.repeat(bins, 5, axis=0), 5)[2::5]
    return (np.abs(bins - median) < tolerance) & (cv2.erode(bins, np.ones((1, 3), np.uint8)) >= 0)


def _needle_scans(echoes: Array, shadow: Array, spacing: Array) -> tuple[Array, Array]:
    """Rows and columns of the largest connected patch of echoes with nothing bright under them, if any."""
    mask = echoes.view(np.uint8)
    count, labels, stats, _ = cv2.connectedComponentsWithStats(
        cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((1, 5), np.uint8))
    )
    for label in 1 + np.argsort(-stats[1:, cv2.CC_STAT_AREA])[: min(count - 1, 5)]:
        left, top, width, height, area = stats[label].tolist()
        if (
            math.hypot(height * spacing[0] * (len(mask) > 1), width * spacing[1]) < MIN_NEEDLE
            or not 12 <= area < 0.9 * mask.size
        ):
            continue
        rows, columns = np.nonzero(
            (labels[top : top + height, left : left + width] == label) & echoes[top : top + height, left : left + width]
        )
        rows, columns = rows + top, columns + left
        if shadow[rows, np.minimum(columns, shadow.shape[1] - 1)].mean() > MIN_SHADOW:
            return rows, columns
    return np.zeros(0, np.int64), np.zeros(0, np.int64)
