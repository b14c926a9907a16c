"""Vessel centrelines with widths, traced on the map. They run from one end or junction to the next."""

from collections.abc import Iterator

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates
from skimage.morphology import skeletonize

from eyecell.geometry.spatial import Array

MIN_CELLS = 6
"""A shorter line with a free end is a speck, or a burr of the thinning."""
ACROSS = np.arange(-14, 14.1, 0.5)
"""Where a vessel's profile is sampled, in cells from its centreline."""

Cell = tuple[int, int]
NEIGHBOURS = ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1))


def trace_centrelines(centreline: Array, body: Array) -> list[Array]:
    """Rows of x, y and width, in cells, for each line. The arguments are the two probabilities of `survey`."""
    centreline = np.nan_to_num(centreline)
    cells = {(x, y) for y, x in np.argwhere(skeletonize(centreline > 0.5)).tolist()}
    links = {cell: _linked(cell, cells) for cell in sorted(cells)}
    paths = [
        path for path in _paths(links) if len(path) >= MIN_CELLS or min(len(links[path[0]]), len(links[path[-1]])) > 2
    ]
    return [_measure(np.array(path, float), centreline, body) for path in paths]


def _linked(cell: Cell, cells: set[Cell]) -> list[Cell]:
    """A diagonal neighbour that is also reached round the corner is not linked, so a bend is no junction."""
    x, y = cell
    return [
        (x + dx, y + dy)
        for dx, dy in NEIGHBOURS
        if (x + dx, y + dy) in cells and not (dx and dy and ((x + dx, y) in cells or (x, y + dy) in cells))
    ]


def _paths(links: dict[Cell, list[Cell]]) -> Iterator[list[Cell]]:
    """Each link once. Ends and junctions are started from first, which leaves only closed rings."""
    walked: set[tuple[Cell, Cell]] = set()
    for start in sorted(links, key=lambda cell: len(links[cell]) == 2):
        for second in links[start]:
            path = [start, second]
            while (path[-2], path[-1]) not in walked:
                walked.update([(path[-2], path[-1]), (path[-1], path[-2])])
                if len(links[path[-1]]) != 2 or path[-1] == start:
                    yield path
                    break
                path.append(next(cell for cell in links[path[-1]] if cell != path[-2]))


def _measure(points: Array, centreline: Array, body: Array) -> Array:
    """Centres each point on the crest, and takes the width as the area under the body's profile."""
    along = np.gradient(gaussian_filter1d(points, 2.0, axis=0, mode="nearest"), axis=0)
    normals = along[:, ::-1] * [-1, 1] / (np.linalg.norm(along, axis=1, keepdims=True) + 1e-9)
    places = (points[:, None] + ACROSS[:, None] * normals[:, None]).T[::-1]
    near, middle = np.abs(ACROSS) <= 2, len(ACROSS) // 2
    crest = map_coordinates(centreline, places[:, near], order=1) + 1e-9
    shifts = ACROSS[near] @ crest / crest.sum(axis=0)
    shifts[[0, -1]] = 0  # Lines meet exactly at a junction.
    profile = map_coordinates(body, places, order=1)
    # A running minimum from the centre outward leaves out a neighbouring vessel.
    sides = [np.minimum.accumulate(side, axis=0).sum(axis=0) for side in (profile[middle:], profile[middle::-1])]
    widths = (sides[0] + sides[1] - profile[middle]) * (ACROSS[1] - ACROSS[0])
    # A branch that crosses the profile widens it for a few cells.
    widths = cv2.medianBlur(np.pad(widths, 2, "reflect").astype(np.float32)[:, None], 5)[2:-2, 0]
    return np.column_stack([points + shifts[:, None] * normals, widths])
