"""The detector's inner loops: they find the points of dark ridges, and join them into connected runs."""

import math

import numpy as np

from eyecell.core.kernels import inlined, kernel
from eyecell.geometry.spatial import Array

BLOCK = 8
"""The side of the squares that share a threshold, px."""
FAINT = 0.7
"""The fraction of the threshold down to which a ridge is followed. Such weak points add less to its length."""
CURVED = 3.6
"""The least curvature · radius² of a vessel, relative to the least contrast. This quick test rejects most pixels."""
SHARP = 2.5
"""The ratio of contrast to threshold at which noise moves a point as much as all other errors do."""
RELIABLE_LENGTH_RATIO = 3.5
"""A run that is this many times the least length is reliable: it is neither noise nor texture."""


@kernel
def find_ridges(image: Array, background: Array, visible: Array, reach: float, thresholds: Array) -> Array:
    """Returns rows of x, y, normal x, normal y, column, row, and the ratio of contrast to the block's threshold.

    Both sides must be brighter than the ridge, also with `background` added. That rejects tool and shadow edges.
    """
    height, width = image.shape
    border, pixels, base = int(reach) + 3, image.ravel(), background.ravel()
    span = max(width - 2 * border, 0)
    ridges, count = np.empty((height * width // 4, 7), np.float32), 0
    marks, columns, min_curvature = np.empty(span, np.uint8), np.empty(span + 1, np.uint32), np.empty(span, np.float32)
    for y in range(border, height - border):
        if y == border or y % BLOCK == 0:
            for k in range(span):
                min_curvature[k] = CURVED * FAINT * thresholds[y // BLOCK, (k + border) // BLOCK] / reach**2
        above, row, below = image[y - 1, border - 1 :], image[y, border - 1 :], image[y + 1, border - 1 :]
        _mark_ridges(above, row, below, visible[y, border:], min_curvature, marks)
        found = np.uint32(0)
        for k in range(span):  # No branch here: it would be mispredicted at every ridge.
            columns[found] = k
            found = np.uint32(found + marks[k])
        for index in range(min(int(found), len(ridges) - count)):
            k = columns[index]
            nx, ny, slope, curvature, _ = _local_hessian(above, row, below, k)
            size, x = math.sqrt(nx**2 + ny**2), k + border
            nx, ny, offset = nx / size, ny / size, -slope / (size * curvature)
            px, py, centre = x + offset * nx, y + offset * ny, np.uint32(y * width + x)
            left = np.uint32(int(py - reach * ny + 0.5) * width + int(px - reach * nx + 0.5))
            right = np.uint32(int(py + reach * ny + 0.5) * width + int(px + reach * nx + 0.5))
            contrast = (min(pixels[left], pixels[right]) - pixels[centre]) / thresholds[y // BLOCK, x // BLOCK]
            darker_side = min(pixels[left] + base[left], pixels[right] + base[right])
            ridges[count, 0], ridges[count, 1], ridges[count, 2], ridges[count, 3] = px, py, nx, ny
            ridges[count, 4], ridges[count, 5], ridges[count, 6] = x, y, contrast
            count += (contrast > FAINT) & (darker_side > pixels[centre] + base[centre])
    return ridges[:count]


@kernel
def _mark_ridges(above: Array, row: Array, below: Array, visible: Array, min_curvature: Array, marks: Array) -> None:
    """Marks the pixels in which the slope along the Hessian's main direction becomes zero (Steger 1998)."""
    for k in range(len(marks)):
        nx, ny, slope, curvature, trace = _local_hessian(above, row, below, k)
        within = abs(slope) * max(abs(nx), abs(ny)) < np.float32(0.6) * curvature * (nx * nx + ny * ny)
        marks[k] = within & (trace > min_curvature[k]) & (visible[k] > 0)


@inlined
def _local_hessian(above: Array, row: Array, below: Array, k: int) -> tuple[float, float, float, float, float]:
    """Returns, at `row[k + 1]`, the main direction (not unit), slope · direction, the curvature and the trace."""
    half, twice = np.float32(0.5), row[k + 1] + row[k + 1]
    dxx, dyy = row[k] + row[k + 2] - twice, above[k + 1] + below[k + 1] - twice
    dxy = (below[k + 2] + above[k] - below[k] - above[k + 2]) * half * half
    curvature = (dxx + dyy) * half + np.sqrt((dxx - dyy) * (dxx - dyy) * half * half + dxy * dxy)
    nx = curvature - dyy if dxx > dyy else dxy
    ny = dxy if dxx > dyy else curvature - dxx
    return nx, ny, (nx * (row[k + 2] - row[k]) + ny * (below[k + 1] - above[k + 1])) * half, curvature, dxx + dyy


@kernel
def keep_long_runs(ridges: Array, width: int, min_length: float) -> tuple[Array, Array, Array, int]:
    """Returns the points, normals and weights of the runs that are long enough, and the count of reliable points."""
    root, lengths = _join_runs(ridges, width), np.zeros(len(ridges))
    for index in range(len(ridges)):
        lengths[root[index]] += min(ridges[index, 6], 1.0) ** 2
    points, normals, count, reliable = np.empty((len(ridges), 2)), np.empty((len(ridges), 2)), 0, 0
    strengths = np.empty(len(ridges))
    for index in range(len(ridges)):
        strengths[count] = ridges[index, 6] ** 2 / (ridges[index, 6] ** 2 + SHARP**2)
        for axis in range(2):
            points[count, axis], normals[count, axis] = ridges[index, axis], ridges[index, 2 + axis]
        count += lengths[root[index]] >= min_length
        reliable += lengths[root[index]] >= RELIABLE_LENGTH_RATIO * min_length
    return points[:count], normals[:count], strengths[:count], reliable


@kernel
def _join_runs(ridges: Array, width: int) -> Array:
    """Returns the index of the last point in each point's run, by one union-find pass in raster order."""
    root = np.arange(len(ridges))
    latest, rows = np.zeros(width, np.int64), np.full(width, -9, np.int64)
    for index in range(len(ridges)):
        x, y = int(ridges[index, 4]), int(ridges[index, 5])
        for column in range(x - 1, x + 2):
            run = latest[column] if rows[column] >= y - 1 else index
            while run != index:
                root[run], run = index, root[run] if root[run] != run else index
        latest[x], rows[x] = index, y
    for index in range(len(ridges) - 1, -1, -1):
        root[index] = root[root[index]]
    return root
