"""The inner loops that add one frame to a window of the map."""

import math

import numpy as np

from eyecell.core.kernels import kernel
from eyecell.geometry.spatial import Array

COARSE = 4
"""The side of one cell of the low-resolution map, in cells of the full map."""
HIDDEN = np.float32(1000)
"""The contrast value that marks a cell as not visible in the frame."""
ESTABLISHED, STEADY, GAP = 6, 0.6, 8
"""A vessel seen in STEADY of at least ESTABLISHED frames is occluded if its square of GAP cells has no detection."""


@kernel
def resample_contrast(
    window_from_frame: Array, green: Array, background: Array, visible: Array, rows: int, columns: int
) -> Array:
    """Returns the frame's relative contrast, resampled into the cells of the window."""
    (a, b, tx), (c, d, ty) = window_from_frame[0], window_from_frame[1]
    height, width, determinant = green.shape[0], green.shape[1], a * d - b * c
    resampled = np.empty((rows, columns), np.float32)
    levels, base, mask = green.ravel(), background.ravel(), visible.ravel()
    step_u, step_v, one = np.float32(d / determinant), np.float32(-c / determinant), np.uint32(1)
    for y in range(rows):
        start_u = np.float32((-d * tx - b * (y - ty)) / determinant)
        start_v = np.float32((c * tx + a * (y - ty)) / determinant)
        for x in range(columns):
            u, v = start_u + np.float32(x) * step_u, start_v + np.float32(x) * step_v
            resampled[y, x] = HIDDEN
            if 0 <= u < width - 1 and 0 <= v < height - 1:
                upper = np.uint32(np.uint32(v) * width + np.uint32(u))
                if mask[upper]:
                    lower, right, down = upper + np.uint32(width), u - np.floor(u), v - np.floor(v)
                    above = levels[upper] + right * (np.float32(levels[upper + one]) - levels[upper])
                    below = levels[lower] + right * (np.float32(levels[lower + one]) - levels[lower])
                    resampled[y, x] = (above + down * (below - above) - base[upper]) / (base[upper] + np.float32(1))
    return resampled


@kernel
def splat(window_from_frame: Array, points: Array, normals: Array, rows: int, columns: int) -> Array:
    """Returns each cell's weight and direction (cos 2a, sin 2a) from the nearest point. Any line peaks near 1."""
    (a, b, tx), (c, d, ty) = window_from_frame[0], window_from_frame[1]
    cells = np.zeros((3, rows, columns), np.float32)
    for index in range(len(points)):
        px, py = a * points[index, 0] + b * points[index, 1] + tx, c * points[index, 0] + d * points[index, 1] + ty
        if not (2 <= px < columns - 3 and -3 < py < rows + 2):
            continue
        nx, ny = d * normals[index, 0] - c * normals[index, 1], a * normals[index, 1] - b * normals[index, 0]
        cos, sin = (nx**2 - ny**2) / (nx**2 + ny**2), 2 * nx * ny / (nx**2 + ny**2)
        left, top = np.uint32(px - 1.5), math.floor(py - 1.5)
        for y in range(max(top, 0), min(top + 5, rows)):
            for x in range(left, left + np.uint32(5)):
                # Close to a Gaussian of 0.9 px, at a fraction of its cost.
                weight = max(1 - ((x - px) ** 2 + (y - py) ** 2) / 7, 0.0) ** 4
                if weight > cells[0, y, x]:
                    cells[0, y, x], cells[1, y, x], cells[2, y, x] = weight, weight * cos, weight * sin
    return cells


@kernel
def mask_occluded(shown: Array, weights: Array, direction: Array, visits: Array, top: int, left: int) -> None:
    """Marks a square as HIDDEN if a stable vessel in it has vanished, as under a tool as bright as the retina."""
    width = shown.shape[1]
    stable, detected = np.empty(width, np.bool_), np.empty(width, np.bool_)
    for y in range(0, len(shown), GAP):
        stable[:], detected[:] = False, False
        for row in range(y, min(y + GAP, len(shown))):
            mapped, counts, detections = direction[top + row, left:].ravel(), visits[top + row, left:], weights[row]
            for x in range(width):
                strength = mapped[2 * x] * mapped[2 * x] + mapped[2 * x + 1] * mapped[2 * x + 1]
                stable[x] |= (strength > np.float32(STEADY**2)) & (counts[x] >= np.float32(ESTABLISHED))
                detected[x] |= detections[x] > np.float32(0.3)
        for x in range(0, width, GAP):
            if stable[x : x + GAP].any() and not detected[x : x + GAP].any():
                shown[y : y + GAP, x : x + GAP] = HIDDEN


@kernel
def fuse(layers: tuple[Array, ...], top: int, left: int, shown: Array, stamp: Array, rates: tuple[float, ...]) -> float:
    """Applies the paper's log-odds update and the running means to the visible cells. Returns how many are new."""
    hit, decay, floor, cap = np.float32(rates[0]), np.float32(rates[1]), np.float32(rates[2]), np.float32(rates[3])
    memory, most_visits = np.float32(rates[4]), np.float32(rates[5])
    zero, one, tiny = np.float32(0), np.float32(1), np.float32(1e-6)
    gains, new = np.empty(shown.shape[1], np.float32), zero
    for y in range(len(shown)):
        log_odds, visits, contrast = layers[0][top + y, left:], layers[1][top + y, left:], layers[2][top + y, left:]
        direction, weights, cos, sin = layers[3][top + y, left:].ravel(), stamp[0, y], stamp[1, y], stamp[2, y]
        measured = shown[y]
        for x in range(len(gains)):
            seen = one if measured[x] < HIDDEN else zero
            new += seen if visits[x] == zero else zero
            visits[x] = min(visits[x] + seen, most_visits)
            gains[x] = seen / min(max(visits[x], one), memory)
        for x in range(len(gains)):
            change = hit * weights[x] * weights[x] - decay if gains[x] > zero else zero
            log_odds[x] = min(max(log_odds[x] + change, floor), cap)
            contrast[x] += gains[x] * (measured[x] - contrast[x])
        for x in range(len(gains)):
            a = direction[2 * x] + gains[x] * (cos[x] - direction[2 * x])
            b = direction[2 * x + 1] + gains[x] * (sin[x] - direction[2 * x + 1])
            direction[2 * x] = a if abs(a) > tiny else zero  # Denormal numbers are slow.
            direction[2 * x + 1] = b if abs(b) > tiny else zero
    return float(new)


@kernel
def reduce(direction: Array, coarse: Array, top: int, bottom: int, left: int, right: int) -> None:
    """Updates the low-resolution map within these rows and columns, by averaging."""
    sums = np.empty(2 * (right - left), np.float32)
    for row in range(top // COARSE, bottom // COARSE):
        sums[:] = 0
        for y in range(COARSE * row, COARSE * row + COARSE):
            cells = direction[y, left:].ravel()
            for k in range(len(sums)):
                sums[k] += cells[k]
        means = coarse[row, left // COARSE :].ravel()
        for k in range(len(sums) // COARSE):
            first = 2 * COARSE * (k // 2) + k % 2
            means[k] = (sums[first] + sums[first + 2] + sums[first + 4] + sums[first + 6]) / COARSE**2
