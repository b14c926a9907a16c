"""The simulated microscope's per-pixel kernels. Smooth fields are given on a grid with a margin of one cell."""

import numpy as np

from eyecell.core.kernels import inlined, kernel
from eyecell.geometry.spatial import Array

CELL = 8
"""Spacing of the grid's points, px."""
LANES = np.uint32(0x00FF00FF)
"""Mask of every other byte of a 32-bit pixel, which leaves room to multiply each byte by a weight."""


@kernel
def look_up(photograph: Array, source: Array, image: Array) -> None:
    """Fills a packed BGRA image by sampling the result of `pack_photograph` bilinearly at x and y of `source`."""
    (height, width), count = photograph.shape, image.shape[1]
    xs, ys = np.empty(count + CELL, np.float32), np.empty(count + CELL, np.float32)
    indices, rights, downs = np.empty(count, np.uint32), np.empty(count, np.uint32), np.empty(count, np.uint32)
    corners, words = np.empty((4, count), np.uint32), photograph.ravel()
    for row in range(len(image)):
        _enlarge_row(source[0], row, xs)
        _enlarge_row(source[1], row, ys)
        for k in range(count):
            x, y = _to_fixed_point(xs[k + CELL // 2], width), _to_fixed_point(ys[k + CELL // 2], height)
            indices[k], rights[k], downs[k] = (y >> 8) * np.int32(width) + (x >> 8), x & 255, y & 255
        for k in range(count):
            upper, lower, one = np.uint64(indices[k]), np.uint64(indices[k]) + np.uint64(width), np.uint64(1)
            corners[0, k], corners[1, k] = words[upper], words[upper + one]
            corners[2, k], corners[3, k] = words[lower], words[lower + one]
        for k in range(count):
            top = _blend(corners[0, k], corners[1, k], rights[k])
            bottom = _blend(corners[2, k], corners[3, k], rights[k])
            image[row, k] = _blend(top, bottom, downs[k])


@kernel
def illuminate(image: Array, light: Array) -> None:
    """Multiplies a packed BGRA image by `light`, in place."""
    gains = np.empty(image.shape[1] + CELL, np.float32)
    for row in range(len(image)):
        _enlarge_row(light, row, gains)
        for k in range(image.shape[1]):
            word, gain = image[row, k], np.uint32(np.int32(np.float32(1024) * gains[k + CELL // 2]))
            image[row, k] = _scale_byte(word, 0, gain) | _scale_byte(word, 8, gain) | _scale_byte(word, 16, gain)


def pack_photograph(photograph: Array) -> Array:
    """Returns one 32-bit word per pixel, with a black border that shifts the image by one pixel."""
    return np.pad(photograph, ((1, 2), (1, 2), (0, 1))).view("<u4")[..., 0]


@inlined
def _to_fixed_point(place: np.float32, size: int) -> np.int32:
    return np.int32(np.float32(256) * min(max(place, np.float32(0)), np.float32(size - 2)) + np.float32(0.5))


@inlined
def _blend(one: np.uint32, other: np.uint32, share: np.uint32) -> np.uint32:
    """Interpolates all four bytes at once. Numba widens to 64 bits, and the casts let the compiler narrow again."""
    rest, half, eight = np.uint32(256 - share), np.uint32(0x00800080), np.uint32(8)
    even = np.uint32((one & LANES) * rest + (other & LANES) * share + half)
    odd = np.uint32(((one >> eight) & LANES) * rest + ((other >> eight) & LANES) * share + half)
    return np.uint32(((even >> eight) & LANES) | (odd & (LANES << eight)))


@inlined
def _scale_byte(word: np.uint32, shift: int, gain: np.uint32) -> np.uint32:
    level = np.uint32(np.uint32(((word >> np.uint32(shift)) & np.uint32(255)) * gain + np.uint32(512)) >> np.uint32(10))
    return np.uint32(min(level, np.uint32(255)) << np.uint32(shift))


@kernel
def _enlarge_row(grid: Array, row: int, values: Array) -> None:
    """Interpolates one row of pixels from the grid. The row starts and ends half a cell outside the image."""
    above, down = (row + CELL // 2) // CELL, np.float32(((row + CELL // 2) % CELL + 0.5) / CELL)
    left = grid[above, 0] + down * (grid[above + 1, 0] - grid[above, 0])
    for cell in range(len(values) // CELL):
        right = grid[above, cell + 1] + down * (grid[above + 1, cell + 1] - grid[above, cell + 1])
        for k in range(CELL):
            values[np.uint64(CELL * cell + k)] = left + np.float32((k + 0.5) / CELL) * (right - left)
        left = right
