"""Traces vessel centrelines and their widths on the map. Each runs from one end or junction to the next."""

import math

import numpy as np
from skimage.morphology import skeletonize

from eyecell.core.kernels import kernel
from eyecell.geometry.spatial import Array

MIN_CELLS = 6
"""A shorter line with a free end is noise, or a spur of the skeleton."""
ACROSS = np.arange(-14, 14.1, 0.5)
"""The distances from the centreline at which a vessel's profile is sampled, cells."""
SMOOTHING = 2.0
"""The standard deviation of the Gaussian that smooths a line before its direction is computed, cells."""

NEIGHBOURS = ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1))
OPPOSITE = (2, 3, 0, 1, 7, 6, 5, 4)


def trace_centrelines(centreline: Array, body: Array) -> list[Array]:
    """Returns rows of x, y and width for each line, in cells. The arguments are the two probabilities of `survey`."""
    centreline, body = np.nan_to_num(centreline).astype(np.float32), np.ascontiguousarray(body, np.float32)
    skeleton = np.pad(skeletonize(centreline > 0.5), 1)
    links, cells = _links(skeleton), np.argwhere(skeleton.T)
    degree = np.zeros(skeleton.shape, int)
    degree[skeleton] = links[skeleton].sum(axis=1)
    # Start from the ends and junctions first, so that only closed loops remain.
    starts = cells[np.argsort(degree.T[skeleton.T] == 2, kind="stable")]
    points, ends = np.zeros((degree.sum(), 2)), np.empty(degree.sum(), int)
    ends = ends[: _trace_paths(links, degree, starts, points, ends)]
    rows = np.empty((ends[-1] if len(ends) else 0, 3))
    _refine_lines(points - 1, ends, centreline, body, rows)
    return np.split(rows, ends)[:-1]


def _links(skeleton: Array) -> Array:
    """Returns each cell's links to its NEIGHBOURS. A diagonal link is left out if two straight ones replace it."""
    links, (y, x) = np.zeros((*skeleton.shape, len(NEIGHBOURS)), bool), np.nonzero(skeleton)
    dx, dy = np.array(NEIGHBOURS).T[..., None]
    redundant = (dx * dy != 0) & (skeleton[y, x + dx] | skeleton[y + dy, x])
    links[y, x] = (skeleton[y + dy, x + dx] & ~redundant).T
    return links


@kernel
def _trace_paths(links: Array, degree: Array, starts: Array, points: Array, ends: Array) -> int:
    """Follows each link once, fills in the paths' `points` and end indices, and returns the number of paths."""
    paths = first = 0
    for start in range(len(starts)):
        x0, y0 = starts[start, 0], starts[start, 1]
        for direction in range(len(NEIGHBOURS)):
            x, y, end = x0, y0, first + 1
            while links[y, x, direction]:
                links[y, x, direction], points[first, 0], points[first, 1] = False, x0, y0
                x, y = x + NEIGHBOURS[direction][0], y + NEIGHBOURS[direction][1]
                links[y, x, OPPOSITE[direction]], points[end, 0], points[end, 1] = False, x, y
                end, direction = end + 1, OPPOSITE[direction]
                for candidate in range(len(NEIGHBOURS)):
                    if degree[y, x] == 2 and links[y, x, candidate]:
                        direction = candidate
            if end - first >= MIN_CELLS or (end - first > 1 and degree[y0, x0] > 2 and degree[y, x] > 2):
                ends[paths], paths, first = end, paths + 1, end
    return paths


@kernel
def _refine_lines(points: Array, ends: Array, centreline: Array, body: Array, rows: Array) -> None:
    """Fills `rows` with each point, centred on the ridge, and its width: the area under the profile of `body`."""
    start, widths = 0, points[:, 0].copy()
    for end in ends:
        line, last = points[start:end], end - start - 1
        for k in range(len(line)):
            (x0, y0), (x1, y1) = _smoothed(line, max(k - 1, 0)), _smoothed(line, min(k + 1, last))
            size, x, y = math.hypot(x1 - x0, y1 - y0) + 1e-9, line[k, 0], line[k, 1]
            nx, ny = (y0 - y1) / size, (x1 - x0) / size
            shift = _peak_offset(centreline, x, y, nx, ny) if 0 < k < last else 0.0  # Lines meet exactly at a junction.
            rows[start + k, 0], rows[start + k, 1] = x + shift * nx, y + shift * ny
            widths[k] = _half_width(body, x, y, nx, ny) + _half_width(body, x, y, -nx, -ny)
        for k in range(len(line)):
            rows[start + k, 2] = _median_of_five(widths, k, last)
        start = end


@kernel
def _median_of_five(widths: Array, index: int, last: int) -> float:
    """Returns the median of five widths, mirrored at the ends. It removes the short bulge where a branch crosses."""
    a, b = widths[_mirrored(index - 2, last)], widths[_mirrored(index - 1, last)]
    c, d = widths[_mirrored(index + 1, last)], widths[_mirrored(index + 2, last)]
    one, other = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(one, other), min(max(one, other), widths[index]))


@kernel
def _mirrored(index: int, last: int) -> int:
    return last - abs(last - abs(index) % (2 * last))


@kernel
def _smoothed(line: Array, index: int) -> tuple[float, float]:
    """Returns the Gaussian-weighted sum of the points around `index`. Only its direction is used, so it is unscaled."""
    x = y = 0.0
    for step in range(-8, 9):
        weight, other = math.exp(-0.5 * (step / SMOOTHING) ** 2), min(max(index + step, 0), len(line) - 1)
        x, y = x + weight * line[other, 0], y + weight * line[other, 1]
    return x, y


@kernel
def _peak_offset(centreline: Array, x: float, y: float, nx: float, ny: float) -> float:
    moment = mass = 0.0
    for step in ACROSS:
        if abs(step) <= 2:
            height = _sample(centreline, x + step * nx, y + step * ny) + 1e-9
            moment, mass = moment + step * height, mass + height
    return moment / mass


@kernel
def _half_width(body: Array, x: float, y: float, nx: float, ny: float) -> float:
    """Returns the area under one side of the profile. A running minimum leaves out a neighbouring vessel."""
    lowest = _sample(body, x, y)
    area = lowest / 2
    for k in range(len(ACROSS) // 2 + 1, len(ACROSS)):
        lowest = min(lowest, _sample(body, x + ACROSS[k] * nx, y + ACROSS[k] * ny))
        area += lowest
    return area * (ACROSS[1] - ACROSS[0])


@kernel
def _sample(image: Array, x: float, y: float) -> float:
    """Returns the bilinear interpolation, or 0 outside the image."""
    height, width = image.shape
    if not (0 <= x <= width - 1 and 0 <= y <= height - 1):
        return 0.0
    left, top = int(x), int(y)
    right, bottom, across, down = min(left + 1, width - 1), min(top + 1, height - 1), x - left, y - top
    upper = image[top, left] + across * (image[top, right] - image[top, left])
    lower = image[bottom, left] + across * (image[bottom, right] - image[bottom, left])
    return upper + down * (lower - upper)
