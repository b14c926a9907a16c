"""Virtual fixtures on measured position, after Becker et al. 2013: they constrain the tip to a point or a curve."""

import math

import numpy as np

from eyecell.core.kernels import compiled
from eyecell.errors import InputError
from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import dot, minus, plus, scaled, triple
from eyecell.signals import Fixture

MAX_POINTS = 10_000
MAX_COORDINATE = 10.0


def check_fixture(fixture: Fixture) -> None:
    if len(fixture.points) > MAX_POINTS:
        raise InputError(f"a fixture has {len(fixture.points)} points; the limit is {MAX_POINTS}")
    if not (np.abs(fixture.points) < MAX_COORDINATE).all():
        raise InputError("a fixture's point is not finite or is absurdly far")
    if not 0 <= fixture.softness <= 1:
        raise InputError(f"a fixture's softness is {fixture.softness:g}, but must be from 0 to 1")


def apply_fixture(fixture: Fixture, tip: Array) -> Array:
    """Returns the tip position that the fixture allows when the hand alone would put the tip at `tip`."""
    if not len(fixture.points):
        return tip
    return _pull_to_curve(np.asarray(fixture.points, float), tip, fixture.softness, fixture.free_height)


@compiled("mvfb")
def _pull_to_curve(points: Array, tip: Array, softness: float, free_height: bool) -> Array:
    min_squared_distance, pull = math.inf, (0.0, 0.0, 0.0)
    for k in range(max(len(points) - 1, 1)):
        start, end = triple(points[k]), triple(points[min(k + 1, len(points) - 1)])
        if free_height:
            start, end = (start[0], start[1], tip[2]), (end[0], end[1], tip[2])
        segment, offset = minus(end, start), minus(start, tip)
        gap = plus(offset, segment, min(max(-dot(offset, segment) / (dot(segment, segment) + 1e-30), 0.0), 1.0))
        if dot(gap, gap) < min_squared_distance:
            min_squared_distance, pull = dot(gap, gap), gap
    return np.array(plus(tip, scaled(pull, 1 - softness)))
