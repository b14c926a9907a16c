"""The pushes and probe forces that an experimenter applies to an eye phantom, as functions of time."""

import math

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.sim.settings import PhantomSettings, Span

PUSH, PUSHES, PROBE = 5e-3, 4, 0.04


def push(settings: PhantomSettings, time: float, tool: Array) -> Array:
    """Returns the eye's displacement in `world`, across the shaft of the pose `tool`, m."""
    count, progress = divmod(PUSHES * _progress(settings.pushes, time), 1)
    return PUSH * _plateau(progress) * (tool[:3, :2] @ _direction(2.2 * count))


def probe_force(settings: PhantomSettings, time: float) -> Array:
    """Returns the probe's force on the tip, along the tool's x and y, N."""
    progress = _progress(settings.probe, time)
    return PROBE * _plateau(progress) * _direction(3 * progress)


def _progress(span: Span, time: float) -> float:
    return (time - span[0]) / (span[1] - span[0]) if span[0] < time < span[1] else 0.0


def _plateau(progress: float) -> float:
    """Rises smoothly to 1, stays, falls, and rests for the last tenth."""
    return math.sin(math.pi / 2 * max(min(progress / 0.25, (0.9 - progress) / 0.25, 1), 0)) ** 2


def _direction(angle: float) -> Array:
    return np.array([math.cos(angle), math.sin(angle)])
