"""Picks the needle's echoes from the strongest echo of each A-scan."""

import math

import cv2
import numpy as np

from eyecell.core.kernels import kernel
from eyecell.geometry.spatial import Array
from eyecell.oct.levels import Levels
from eyecell.oct.sweep import echo_depths

MIN_SHADOW = 0.4
"""The least fraction of a needle's A-scans that show no retina. A floater casts no such shadow."""
FAINT_LINE = 0.05
"""Weak echoes at one depth are a line artefact if they occur in this fraction of the A-scans."""
MIN_NEEDLE = 150e-6
ECHO_REACH = 28e-6
SMEAR_RANGE, MAX_SMEAR = (50e-6, 110e-6), 0.33
"""The distances above and below a surface, m, at which its echo must have less than this fraction of its peak."""
SMEAR_SAMPLES = 8


def needle_echoes(
    voxels: Array, spacing: Array, levels: Levels, bins: Array, sums: Array, depth_bin: int, shadow: Array, least: float
) -> Array:
    """Returns x, y and z of the needle's top in voxels, with one row for each A-scan that hits it.

    `bins` and `sums` are each A-scan's strongest echo from `sweep`. `shadow` is True where an A-scan shows no ILM.
    `least` is the threshold for an echo, above the noise floor.
    """
    dz = float(spacing[0])
    heights = sums / depth_bin - levels.floors[depth_bin * bins]
    strong = heights > least
    strong &= ~_faint_lines(bins[~strong & (heights > 1)], len(voxels), bins.size)[bins]
    # If the display has clipped all noise, as for metal in air, the width of an echo has no meaning.
    if levels.noise > 0 or not shadow.all():
        near, far = (round(length / dz) for length in SMEAR_RANGE)
        _drop_smeared(voxels, levels.floors, depth_bin * bins, heights, near, far, strong)
    rows, columns = _needle_scans(strong, shadow, spacing[1:])
    coarse_depths = depth_bin * bins[rows, columns] + (depth_bin - 1) / 2
    radius = math.ceil(ECHO_REACH / dz)
    depths = echo_depths(voxels, rows, columns, coarse_depths, radius, levels.lines, least / 2, levels.floors)
    return np.column_stack([columns, rows, depths])


@kernel
def _drop_smeared(
    voxels: Array, floors: Array, depths: Array, heights: Array, near: int, far: int, strong: Array
) -> None:
    """Clears `strong` where the echoes of three adjacent A-scans are blurred in depth, as in tissue or a mirror image.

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
    """Returns True at each depth with many weak echoes. There, fixed-pattern noise can be mistaken for metal."""
    votes = np.convolve(np.bincount(depths, minlength=count), np.ones(3), "same")
    return (votes > FAINT_LINE * scans) & (votes > 3 * np.convolve(votes, np.full(15, 1 / 15), "same"))


def _needle_scans(echoes: Array, shadow: Array, spacing: Array) -> tuple[Array, Array]:
    """Returns the rows and columns of the largest connected region of echoes that casts a shadow, if there is one."""
    mask = echoes.view(np.uint8)
    closed = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((1, 5), np.uint8))
    count, labels, stats, _ = cv2.connectedComponentsWithStats(closed)
    for label in 1 + np.argsort(-stats[1:, cv2.CC_STAT_AREA])[: min(count - 1, 5)]:
        left, top, width, height, area = stats[label].tolist()
        length = math.hypot(height * spacing[0] if len(mask) > 1 else 0.0, width * spacing[1])
        if length < MIN_NEEDLE or not 12 <= area < 0.9 * mask.size:
            continue
        box = np.s_[top : top + height, left : left + width]
        rows, columns = np.nonzero((labels[box] == label) & echoes[box])
        rows, columns = rows + top, columns + left
        if shadow[rows, np.minimum(columns, shadow.shape[1] - 1)].mean() > MIN_SHADOW:
            return rows, columns
    return np.zeros(0, np.int64), np.zeros(0, np.int64)
