"""The straight shaft as a line. Its roll is left out, because no robot here rotates the tool about its own axis."""

from typing import NamedTuple

from eyecell.geometry.spatial import Array


class Line(NamedTuple):
    tip: Array
    axis: Array


def line_of(tool: Array) -> Line:
    return Line(tool[:3, 3], tool[:3, 2])
