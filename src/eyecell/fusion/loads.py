"""Estimates the current forces and insertion depth from every 1 kHz sample and from the robot's motion."""

import math

import numpy as np

from eyecell.core.kernels import compiled
from eyecell.geometry.spatial import Array
from eyecell.signals import ToolForces

SMOOTHING = 0.014
"""The time constant of the force filter, s. The filter follows a ramp without lag, which a moving mean would not."""
MOMENT_NOISE = 1.5e-5
"""The standard deviation of one sample's depth times its force, N m."""
DEPTH_DRIFT = 1e-6
"""The process noise of the depth, caused by the eye's motion, m²/s."""
STAMP, DEPTH, VARIANCE = 8, 9, 10
"""The state's last entries. The first eight are the sclera's and the tip's force, and their rates."""


class LoadFilter:
    def __init__(self, length: float) -> None:
        self._length = length
        self._state = np.array([*[0.0] * 8, -math.inf, 0.0, length**2])

    @property
    def stamp(self) -> float:
        """The time of the last valid sample, s."""
        return float(self._state[STAMP])

    def set_depth(self, depth: float) -> None:
        self._state[DEPTH], self._state[VARIANCE] = depth, (0.1e-3) ** 2

    def advance(self, along: float, elapsed: float) -> None:
        """Applies the prediction step, Ebrahimi (9). `along` is the robot's motion along the shaft."""
        self._state[DEPTH] += along
        self._state[VARIANCE] += DEPTH_DRIFT * elapsed

    def add(self, batch: ToolForces) -> None:
        parts = batch.stamps, batch.sclera, batch.tip, batch.insertion_depth
        stamps, sclera, tip, depths = (np.asarray(part, float) for part in parts)
        self._state = _filtered(self._state, stamps, sclera, tip, depths, self._length)

    def at(self, now: float, horizon: float) -> Array:
        """Returns the sclera force, the tip force and the depth. The forces are extrapolated by `horizon` s at most."""
        return _extrapolate(self._state, min(now - self._state[STAMP], horizon))


@compiled("vvmmvf")
def _filtered(before: Array, stamps: Array, sclera: Array, tip: Array, depths: Array, length: float) -> Array:
    """Runs a critically damped alpha-beta filter on each force, and (10) with a variance that depends on the force."""
    state = before.copy()
    for index in range(len(stamps)):
        measured = sclera[index, 0], sclera[index, 1], tip[index, 0], tip[index, 1]
        step = stamps[index] - state[STAMP]
        if not (abs(measured[0]) + abs(measured[1]) + abs(measured[2]) + abs(measured[3]) < 100 and step > 0):
            continue
        decay = math.exp(-step / SMOOTHING)
        for k in range(4):
            if step > 10 * SMOOTHING:
                state[k], state[4 + k] = measured[k], 0.0
                continue
            innovation = measured[k] - state[k] - step * state[4 + k]
            state[k] += step * state[4 + k] + (1 - decay**2) * innovation
            state[4 + k] += (1 - decay) ** 2 * innovation / step
        state[STAMP] = stamps[index]
        if 0 <= depths[index] <= length:
            # With a small force, the force's bias causes a depth error that averaging cannot remove.
            force = math.hypot(state[0], state[1]) + 1e-6
            gain = state[VARIANCE] / (state[VARIANCE] + (MOMENT_NOISE / force) ** 2 * (1 + (0.05 / force) ** 4))
            state[DEPTH] += gain * (depths[index] - state[DEPTH])
            state[VARIANCE] *= 1 - gain
    return state


@compiled("vf")
def _extrapolate(state: Array, duration: float) -> Array:
    loads = np.empty(5)
    for k in range(4):
        loads[k] = state[k] + duration * state[4 + k]
    loads[4] = state[DEPTH]
    return loads
