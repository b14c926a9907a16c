"""Picks the needle's echoes from the strongest echo of each A-scan."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from eyecell.core.kernels import kernel
from eyecell.geometry.spatial import Array
from eyecell.oct.levels import Levels
from eyecell.oct.sweep import echo_depths

MIN_SHADOW = 0.4
"""The share of a needle's A-scans that show no retina. A floater casts no such shadow."""
FAINT_LINE = 0.05
"""The share of A-scans whose weak echoes make a line, if they lie at one depth."""
MIN_NEEDLE = 150e-6
ECHO_REACH = 28e-6
SMEAR_RANGE, MAX_SMEAR = (50e-6, 110e-6), 0.33
"""In this range over and under it, in m, a surface's echo has less than this share of its brightness."""
SMEAR_SAMPLES = 8


class Echoes(NamedTuple):
    """The strongest echo of each A-scan, indexed [y, x], as `sweep` gives them."""

    bins: Array
    sums: Array
    depth_bin: int


def needle_echoes(voxels: Array, spacing: Array, levels: Levels, echoes: Echoes, shadow: Array, least: float) -> Array:
    """Returns x, y and z of the needle's top in voxels, a row for each A-scan.

    `shadow` is True where an A-scan shows no ILM. `least` is the height of the faintest echo over the noise floor.
    """
    bins, depth_bin, dz = echoes.bins, echoes.depth_bin, float(spacing[0])
    heights = echoes.sums / depth_bin - levels.floors[depth_bin * bins]
    strong = heights > least
    strong &= ~_faint_lines(bins[~strong & (heights > 1)], len(voxels), bins.size)[bins]
    # Where the display has cut off all noise, as for metal in air, the width of an echo says nothing.
    if levels.noise > 0 or not shadow.all():
        near, far = (round(length / dz) for length in SMEAR_RANGE)
        _drop_smeared(voxels, levels.floors, depth_bin * bins, heights, near, far, strong)
    rows, columns = _needle_scans(strong, shadow, spacing[1:])
    rough = depth_bin * bins[rows, columns] + (depth_bin - 1) / 2
    reach = math.ceil(ECHO_REACH / dz)
    depths = echo_depths(voxels, rows, columns, rough, reach, levels.lines, least / 2, levels.floors)
    return np.column_stack([columns, rows, depths])


@kernel
def _drop_smeared(
    voxels: Array, floors: Array, depths: Array, heights: Array, near: int, far: int, strong: Array
) -> None:
    """Sets `strong` to False where the echoes of three A-scans together are smeared, as in tissue or a mirror image.

    What lies above the top of the scan is folded into it as a mirror image. The scanner's correction for dispersion
    doubles the dispersion of that image, which smears it over hundreds of micrometres.
    """
    scans, width = strong.shape
    smear = np.empty(width + 2)
    for y in range(scans):
        smear[:] = 0
        for x in range(width):
            for side in range(-1, 2 if strong[y, x] else -1, 2):
                total = 0.0
                for k in range(SMEAR_SAMPLES):
                    z = depths[y, x] + side * (near + (far - near) * k // SMEAR_SAMPLES)
                    total += voxels[z, y, x] - floors[z] if 0 <= z < len(voxels) else 0.0
                smear[x + 1] = max(smear[x + 1], total / (SMEAR_SAMPLES * heights[y, x]))
        for x in range(width):
            strong[y, x] &= smear[x] + smear[x + 1] + smear[x + 2] < 3 * MAX_SMEAR


def _faint_lines(depths: Array, count: int, scans: int) -> Array:
    """True at each depth where weak echoes gather. There, the scanner's own pattern now and then passes for metal."""
    votes = np.convolve(np.bincount(depths, minlength=count), np.ones(3), "same")
    return (votes > FAINT_LINE * scans) & (votes > 3 * np.convolve(votes, np.full(15, 1 / 15), "same"))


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
