"""Finds the tool in one view, near where the robot says that it is.

The needle's tip is too thin to be seen well. So this finds the shaft's centre line, and on it the step at which the
shaft ends and the thinner needle begins.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array

OPPONENT_COLOURS = np.array([[1, 0, -1], [-0.5, 1, -0.5], [0.1, 0.1, 0.1]])
"""From BGR to two colour differences and brightness. Brightness counts for little, because steel shines."""
MIN_CONTRAST = 10.0
"""Between the steel and what is beside it, as the sum over OPPONENT_COLOURS, in grey levels."""
SLOPES = np.linspace(-0.12, 0.12, 13)
"""The directions that are tried, about the expected one."""
BLOCK = 4
"""Number of rows that are averaged to find an edge."""
MIN_BLOCKS = 10
MAX_SCATTER = 0.25
"""Largest distance of a block's centre from the fitted line, px."""
STEP = 0.5
"""Spacing of the samples across the shaft, px."""
_SUM = np.ones(3, np.float32)


@dataclass(frozen=True)
class ToolImage:
    """How the tool looks in one view. All lengths are in pixels."""

    step: Array
    """The centre of the shaft's end."""
    up: Array
    """The unit vector along the shaft, toward the handle."""
    shaft_radius: float
    needle_radius: float
    needle_length: float
    bulge: float
    """The cosine of the angle between the shaft and the line of sight. The shaft's round end bulges by so much."""

    @property
    def side(self) -> Array:
        return np.array([-self.up[1], self.up[0]])

    def covers(self, pixels: Array, margin: float = 1.2) -> Array:
        """Returns which of the pixels (n, 2) are on the tool, or within `margin` of it."""
        along, across = (pixels - self.step) @ self.up, np.abs((pixels - self.step) @ self.side)
        radius = np.where(along > -self.shaft_radius, self.shaft_radius, self.needle_radius)
        return (along > -self.needle_length - 2 * margin) & (across < radius + margin)

    def moved(self, across: float, slope: float, along: float = 0.0) -> "ToolImage":
        up = spatial.unit(self.up + slope * self.side)
        return replace(self, step=self.step + across * self.side + along * up, up=up)


def find_tool(image: Array, expected: ToolImage, reach: int) -> ToolImage | None:
    """Returns the tool in a BGR image, if it shows clearly within `reach` pixels of the expected one."""
    tool = _search(image, expected, reach)
    tool = tool and _fit_centre_line(image, tool, reach)
    return tool and _find_step(image, tool, reach)


def _strip(image: Array, tool: ToolImage, along: range, half_width: float, step: float = 1.0) -> Array:
    """Returns OPPONENT_COLOURS with a row for each place along the tool, and the centre line in the middle column."""
    half = round(half_width / step)
    corner = tool.step + along.start * tool.up - half * step * tool.side
    matrix = np.column_stack([step * tool.side, along.step * tool.up, corner])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    strip = cv2.warpAffine(image, matrix, (2 * half + 1, len(along)), flags=flags)
    return cv2.transform(strip.astype(np.float32), OPPONENT_COLOURS)


def _difference(one: Array, other: Array) -> Array:
    return np.abs(one - other) @ _SUM


def _search(image: Array, tool: ToolImage, reach: int) -> ToolImage | None:
    """Moves the tool onto the only long pair of edges that are as far apart as the shaft's."""
    along, width = range(-reach // 2, 2 * reach, BLOCK), round(2 * tool.shaft_radius)
    strip = _strip(image, tool, along, reach + width)
    edges = np.minimum(_difference(strip[:, 2:], strip[:, :-2]), 4 * MIN_CONTRAST)
    pairs = np.minimum(edges[:, width:], edges[:, :-width])
    shears = (np.array([[1, slope * BLOCK, slope * along.start], [0, 1, 0]]) for slope in SLOPES)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    votes = np.array([cv2.warpAffine(pairs, shear, pairs.shape[::-1], flags=flags).sum(axis=0) for shear in shears])
    row, column = np.unravel_index(votes.argmax(), votes.shape)
    others = votes[:, np.abs(np.arange(votes.shape[1]) - column) > 2 * width]
    if votes.max() < MIN_BLOCKS * MIN_CONTRAST or others.max(initial=0) > 0.7 * votes.max():
        return None
    return tool.moved(column - (votes.shape[1] - 1) / 2, SLOPES[row])


def _find_step(image: Array, tool: ToolImage, reach: int) -> ToolImage | None:
    """Moves the tool along its line to where the shaft ends, provided that the needle goes on from there.

    It reads a band on each side, which the shaft covers and the needle does not. Each sample is compared with both
    the steel and the background beside it, because the background changes along the tool, most of all at the eye's rim.
    """
    needle = round(0.7 * tool.needle_length)
    along = range(-reach - needle, reach + BLOCK * MIN_BLOCKS)
    strip = _strip(image, tool, along, tool.shaft_radius + 1.5, STEP)
    middle, band = strip.shape[1] // 2, (tool.shaft_radius + tool.needle_radius) / 2
    bands, beside = strip[:, [middle - round(band / STEP), middle + round(band / STEP)]], strip[:, [0, -1]]
    stands_out = _difference(bands, beside).min(axis=1) > 2 * MIN_CONTRAST
    if stands_out.sum() < 4 * BLOCK:
        return None
    contrast = np.median(bands[stands_out], axis=0) - beside
    squared = (contrast**2).sum(axis=(1, 2))
    steel_share = np.clip(((bands - beside) * contrast).sum(axis=(1, 2)) / (squared + 1e-3), 0, 1)
    evidence = (2 * steel_share - 1) * np.minimum(squared / (2 * MIN_CONTRAST) ** 2, 1)
    end = int(np.cumsum(evidence).argmin()) + 1
    if not needle <= end < len(along) - 4 * BLOCK:
        return None
    ahead = slice(end - needle, end - 2)
    is_thin = _difference(strip[ahead, middle - 2 : middle + 3], bands[ahead].mean(axis=1, keepdims=True)).max(axis=1)
    is_sharp = evidence[end : end + 2 * BLOCK].mean() - evidence[end - 2 * BLOCK : end].mean() > 0.6
    if not is_sharp or (is_thin > MIN_CONTRAST).mean() < 0.5:
        return None
    rises = np.maximum(np.diff(steel_share[end - 3 : end + 3]), 1e-3) ** 2
    edge = along[end] + rises @ np.arange(-2.5, 2) / rises.sum()
    return tool.moved(0, 0, edge + tool.bulge * np.sqrt(tool.shaft_radius**2 - band**2))


def _fit_centre_line(image: Array, tool: ToolImage, reach: int) -> ToolImage | None:
    """Moves the tool onto the line that is midway between the shaft's edges."""
    along = range(-BLOCK * (reach // BLOCK), BLOCK * (3 * reach // BLOCK))
    strip = _strip(image, tool, along, tool.shaft_radius + 3.5, STEP)
    blocks = cv2.resize(strip, (strip.shape[1], len(strip) // BLOCK), interpolation=cv2.INTER_AREA)
    left, right = _first_edge(np.array([blocks, blocks[:, ::-1]]))
    excess_width = STEP * (strip.shape[1] - 1) - left - right - 2 * tool.shaft_radius
    seen = np.flatnonzero((excess_width > -1.5) & (excess_width < 2.5))  # Its far end is nearer to the camera.
    line = _fit_line(along.start + BLOCK * seen + (BLOCK - 1) / 2, (left - right)[seen] / 2)
    return line and tool.moved(*line)


def _fit_line(x: Array, y: Array) -> tuple[float, float] | None:
    """Returns the offset and the slope of the line that most of the points lie on. `x` ascends."""
    if len(x) < MIN_BLOCKS:
        return None
    half = len(x) // 2
    slope = np.sort((y[half:] - y[:-half]) / (x[half:] - x[:-half]))[half // 2]
    offset = np.sort(y - slope * x)[half]
    for _ in range(2):
        near = np.abs(y - offset - slope * x) < MAX_SCATTER
        count = np.count_nonzero(near)
        if count < max(MIN_BLOCKS, 0.6 * len(x)):
            return None
        middle = x @ near / count
        spread = (x - middle) * near
        slope = spread @ y / (spread @ spread)
        offset = y @ near / count - slope * middle
    return offset, slope


def _first_edge(rows: Array) -> Array:
    """Returns how far into each row (..., n, 3) its colour has changed half way to the steel's, px, or NaN.

    It comes from outside, because the reflection on the shaft has stronger edges than the shaft itself.
    """
    change = _difference(rows[..., : round(6 / STEP) + 1, :], rows[..., :1, :])
    level = change.max(axis=-1, keepdims=True) / 2
    index = np.maximum((change > level).argmax(axis=-1)[..., None], 1)
    before, after = np.take_along_axis(change, index - 1, -1), np.take_along_axis(change, index, -1)
    edge = STEP * (index - (after - level) / np.maximum(after - before, 1e-3))
    return np.where(level > MIN_CONTRAST, edge, np.nan)[..., 0]
