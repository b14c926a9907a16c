"""What an experimenter does to an eye phantom, by the clock."""

import math

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.sim.settings import PhantomSettings, Span

PUSH, PUSHES, PROBE = 5e-3, 4, 0.04


def push(settings: PhantomSettings, time: float, tool: Array) -> Array:
    """How far the eye is moved, across the shaft of the pose `tool`, in `world`."""
    count, progress = divmod(PUSHES * _progress(settings.pushes, time), 1)
    return PUSH * _plateau(progress) * (tool[:3, :2] @ _heading(2.2 * count))


def probe_force(settings: PhantomSettings, time: float) -> Array:
    """On the tip, along the tool's x and y, N."""
    progress = _progress(settings.probe, time)
    return PROBE * _plateau(progress) * _heading(3 * progress)


def _progress(span: Span, time: float) -> float:
    return (time - span[0]) / (span[1] - span[0]) if span[0] < time < span[1] else 0.0


def _plateau(progress: float) -> float:
    """Rises smoothly to 1, stays, falls, and rests for the last tenth."""
    return math.sin(math.pi / 2 * max(min(progress / 0.25, (0.9 - progress) / 0.25, 1), 0)) ** 2


def _heading(angle: float) -> Array:
    return np.array([math.cos(angle), math.sin(angle)])
