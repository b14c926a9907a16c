"""What parts publish for TF and rviz2. These messages hold other messages, so only a live node builds them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from eyecell.geometry.spatial import Array

TF_PERIOD = 0.04
"""The time between two transforms of a frame that moves at every control step, s. Viewers need no more."""

Colour = tuple[int, int, int]
"""Blue, green and red."""


class Transforms(NamedTuple):
    stamp: float
    edges: Sequence[tuple[str, str, Array]]
    """Each is a parent, a child, and parent_from_child."""


class Cloud(NamedTuple):
    stamp: float
    groups: Sequence[tuple[Array, Array | Colour]]
    """Each is points in the topic's frame, with one colour or with one for each point."""


class Poses(NamedTuple):
    stamp: float
    poses: Iterable[Array]


class Arrow(NamedTuple):
    stamp: float
    ends: tuple[Array, Array]
    """Its tail and its head. Ends that are not finite take the arrow away."""
    diameter: float
    colour: Colour


class Lines(NamedTuple):
    stamp: float
    groups: Sequence[tuple[Array, Colour]]
    """Each is segments in the topic's frame, (n, 2, 3), with their colour. None at all take the lines away."""
    width: float


class Sphere(NamedTuple):
    stamp: float
    centre: Array
    radius: float
    """0 takes the sphere away."""
