"""Keeps a running mean of the retina's texture on a grid that grows as needed."""

import cv2
import numpy as np

from eyecell.core.kernels import kernel
from eyecell.geometry import planar
from eyecell.geometry.spatial import Array
from eyecell.vision.texture.extraction import Texture

MEMORY = 12.0
"""The frames over which a cell is averaged. More frames give less noise, but keep the distortion of older views."""
GROWTH, MAX_SIDE = 32, 2048
MAX_CELL = 16


class TextureMap:
    """Each cell holds the means of the three channels, then the number of frames averaged. Coordinates are in cells."""

    def __init__(self, cell: int, cells: Array | None = None, origin: Array | None = None) -> None:
        self.cell = cell
        """A cell's side, working px."""
        self.cells = np.zeros((GROWTH, GROWTH, 4), np.float32) if cells is None else cells
        self.origin = np.zeros(2, int) if origin is None else origin
        """The map coordinates of cell (0, 0)."""

    def view(self, map_from_view: Array, mask: Array) -> Array:
        """Returns the map resampled into a view, within the view's 0/1 mask `mask`."""
        return _resample(self.cells, planar.rigid(-self.origin) @ map_from_view, mask)

    def add(self, texture: Texture, map_from_frame: Array) -> None:
        """Averages the visible texture into the map."""
        height, width = texture.visible.shape
        corners = planar.apply(map_from_frame, [[0, 0], [width, 0], [0, height], [width, height]])
        low, high = np.floor(corners.min(axis=0)).astype(int), np.ceil(corners.max(axis=0)).astype(int)
        if not self._grow_to_fit(low, high):
            return
        frame = cv2.merge([texture.values, texture.visible.astype(np.float32)])
        window = np.ones((high - low)[::-1], np.uint8)
        resampled = _resample(frame, np.linalg.solve(map_from_frame, planar.rigid(low)), window)
        left, top = (low - self.origin).tolist()
        _average(self.cells, top, left, resampled, MEMORY)

    def _grow_to_fit(self, low: Array, high: Array) -> bool:
        """Grows the grid to include these coordinates. Returns False if it would exceed MAX_SIDE."""
        size = np.array(self.cells.shape[1::-1])
        missing = np.maximum([self.origin - low, high - self.origin - size], 0)
        before, after = -(-missing // GROWTH) * GROWTH
        if (before + size + after).max() > MAX_SIDE:
            return False
        if before.any() or after.any():
            self.cells = np.pad(self.cells, [(before[1], after[1]), (before[0], after[0]), (0, 0)])
            self.origin = self.origin - before
        return True


@kernel
def _resample(source: Array, source_from_view: Array, mask: Array) -> Array:
    """Interpolates four channels bilinearly, and gives 0 wherever a neighbour's last channel is 0."""
    height, width = mask.shape
    view, values, row = np.zeros((height, width, 4), np.float32), source.ravel(), np.uint64(4 * source.shape[1])
    (a, b, tx), (c, d, ty), step = source_from_view[0], source_from_view[1], np.uint64(4)
    for y in range(height):
        for x in range(width):
            u, v = a * x + b * y + tx, c * x + d * y + ty
            if not (mask[y, x] and 0 <= u < source.shape[1] - 1 and 0 <= v < source.shape[0] - 1):
                continue
            first = np.uint64(v) * row + np.uint64(u) * step
            right, down = np.float32(u - int(u)), np.float32(v - int(v))
            last = first + np.uint64(3)
            if min(values[last], values[last + step], values[last + row], values[last + row + step]) > 0:
                for channel in range(4):
                    k = first + np.uint64(channel)
                    upper = values[k] + right * (values[k + step] - values[k])
                    lower = values[k + row] + right * (values[k + row + step] - values[k + row])
                    view[y, x, channel] = upper + down * (lower - upper)
    return view


@kernel
def _average(cells: Array, top: int, left: int, resampled: Array, memory: float) -> None:
    for y in range(resampled.shape[0]):
        row = cells[top + y, left:]
        for x in range(resampled.shape[1]):
            if resampled[y, x, 3] > 0:
                row[x, 3] = min(row[x, 3] + 1, memory)
                for channel in range(3):
                    row[x, channel] += (resampled[y, x, channel] - row[x, channel]) / row[x, 3]
