"""The forces and the insertion depth at this instant, from every 1 kHz sample and from the robot's motion."""

import math

import numpy as np

from eyecell.core.kernels import compiled
from eyecell.geometry.spatial import Array
from eyecell.signals import ToolForces

SMOOTHING = 0.014
"""Time constant of the forces' filter, s. It follows a steady change without lag, which a mean would not."""
MOMENT_NOISE = 1.5e-5
"""Of one sample's depth times its force, N m."""
DEPTH_DRIFT = 1e-6
"""Of the depth, from what the eye does, m²/s."""
STAMP, DEPTH, VARIANCE = 8, 9, 10
"""The state's last entries. The first eight are the sclera's and the tip's force, and their rates."""


class LoadFilter:
    def __init__(self, length: float) -> None:
        self._length = length
        self._state = np.array([*[0.0] * 8, -math.inf, 0.0, length**2])

    @property
    def stamp(self) -> float:
        """Of the last sample that was whole."""
        return float(self._state[STAMP])

    def set_depth(self, depth: float) -> None:
        self._state[DEPTH], self._state[VARIANCE] = depth, (0.1e-3) ** 2

    def advance(self, along: float, elapsed: float) -> None:
        """Ebrahimi (9). `along` is the robot's motion along the shaft."""
        self._state[DEPTH] += along
        self._state[VARIANCE] += DEPTH_DRIFT * elapsed

    def add(self, batch: ToolForces) -> None:
        parts = batch.stamps, batch.sclera, batch.tip, batch.insertion_depth
        stamps, sclera, tip, depths = (np.asarray(part, float) for part in parts)
        self._state = _filtered(self._state, stamps, sclera, tip, depths, self._length)

    def at(self, now: float, horizon: float) -> Array:
        """The sclera's force, the tip's, and the depth. The forces are carried forward by `horizon` at most."""
        return _carried(self._state, min(now - self._state[STAMP], horizon))


@compiled("vvmmvf")
def _filtered(before: Array, stamps: Array, sclera: Array, tip: Array, depths: Array, length: float) -> Array:
    """A critically damped filter of value and rate for each force, and (10) with the variance that the force allows."""
    state = before.copy()
    for index in range(len(stamps)):
        measured, step = (
            (sclera[index, 0], sclera[index, 1], tip[index, 0], tip[index, 1]),
            stamps[index] - state[STAMP],
        )
        if not (abs(measured[0]) + abs(measured[1]) + abs(measured[2]) + abs(measured[3]) < 100 and step > 0):
            continue
        kept = math.exp(-step / SMOOTHING)
        for k in range(4):
            if step > 10 * SMOOTHING:
                state[k], state[4 + k] = measured[k], 0.0
                continue
            surprise = measured[k] - state[k] - step * state[4 + k]
            state[k] += step * state[4 + k] + (1 - kept**2) * surprise
            state[4 + k] += (1 - kept) ** 2 * surprise / step
        state[STAMP] = stamps[index]
        if 0 <= depths[index] <= length:
            # A small force's own bias moves the depth that it gives, and no averaging removes that.
            force = math.hypot(state[0], state[1]) + 1e-6
            gain = state[VARIANCE] / (state[VARIANCE] + (MOMENT_NOISE / force) ** 2 * (1 + (0.05 / force) ** 4))
            state[DEPTH] += gain * (depths[index] - state[DEPTH])
            state[VARIANCE] *= 1 - gain
    return state


@compiled("vf")
def _carried(state: Array, lead: float) -> Array:
    loads = np.empty(5)
    for k in range(4):
        loads[k] = state[k] + lead * state[4 + k]
    loads[4] = state[DEPTH]
    return loads
