"""Senses the moment at which the needle pierces the ILM: the tip's force stops rising, and the ILM springs back."""

import math
from collections import deque

import numpy as np

from eyecell.core.kernels import compiled
from eyecell.geometry.spatial import Array
from eyecell.signals import NeedleState, ToolForces

UNLOADED = -40e-6
"""At a smaller depth than this the tip is surely free, m."""
RAMP_STEPS, SHORTEST_FALL, LONGEST_FALL = 30, 3, 14
"""The numbers of control steps over which the force's rise, and its fall since the piercing, are fitted."""
LEAST_RISE = 0.3
"""An intact ILM stiffens at least by this share of what it did before, for each metre more."""
RISE_SIGMAS, SIGMAS = 3.5, 4.5
"""By how many standard deviations the force must have risen, and then have fallen short of that."""
REBOUND, REBOUND_SHARE = 22e-6, 0.1
"""Two scans with the tip this far under the dimple's floor, m, plus this share of its depth, show a piercing."""
INTACT_SHARE = 0.6
"""A dimple that stays at this share of the depth is not pierced."""


class Piercing:
    def __init__(self) -> None:
        self._samples: deque[Array] = deque(maxlen=100)
        self._unloaded: deque[float] = deque(maxlen=60)
        self._steps: deque[tuple[float, float]] = deque(maxlen=RAMP_STEPS + LONGEST_FALL)
        self._dimple_shares: deque[float] = deque(maxlen=3)
        self._scan_stamp, self._rebounded = math.nan, False
        self.felt = self.seen = False
        """Whether the force, and whether OCT, has shown it."""

    @property
    def sensed(self) -> bool:
        return self.felt or self.seen

    @property
    def looks_intact(self) -> bool:
        """Whether the last scans show the ILM still pressed down to the tip, whatever the force said."""
        return len(self._dimple_shares) == 3 and float(np.median(self._dimple_shares)) > INTACT_SHARE

    def add_scan(self, needle: NeedleState) -> None:
        if needle.stamp != self._scan_stamp and needle.depth > REBOUND and math.isfinite(needle.dimple):
            self._scan_stamp = needle.stamp
            self._dimple_shares.append(needle.dimple / needle.depth)
            rebounded = needle.depth - needle.dimple > REBOUND + REBOUND_SHARE * needle.depth
            self.seen, self._rebounded = self.seen or (rebounded and self._rebounded), rebounded

    def add_forces(self, forces: ToolForces, up: Array, insertion_depth: float, depth: float) -> None:
        """`up` is the unit vector along the tool's x and y that points up most. `depth` is under the ILM, m."""
        if self.felt or not math.isfinite(force := self._quiet_tip_force(forces, up, insertion_depth)):
            return
        if not depth > UNLOADED:
            self._unloaded.append(force)
        if len(self._unloaded) > RAMP_STEPS // 2:
            self._steps.append((depth if depth > 0 else 0.0, force - float(np.mean(self._unloaded))))
            if depth > REBOUND:
                self.felt = _shortfall(np.array(self._steps), float(np.std(self._unloaded, ddof=1))) > SIGMAS

    def _quiet_tip_force(self, forces: ToolForces, up: Array, insertion_depth: float) -> float:
        """Returns the batch's mean upward force on the tip, N.

        The sclera pushes at a known depth, so whatever its moment says otherwise is noise. Much of the tip force's
        noise is that same noise, and taking it out halves it or better.
        """
        if not len(forces.sclera_moment):
            return float(np.mean(forces.tip @ up))
        rows = np.array([forces.tip @ up, (forces.sclera_moment - insertion_depth * forces.sclera) @ up])
        if (rows := rows[:, np.isfinite(rows).all(axis=0)]).size == 0:
            return math.nan
        mean = rows.mean(axis=1)
        spread = rows - mean[:, None]
        self._samples.append(spread @ spread[1])
        shared, own = np.sum(self._samples, axis=0)
        return float(mean[0] - (shared / own if own else 0.0) * mean[1])


@compiled("mf")
def _shortfall(steps: Array, noise: float) -> float:
    """Returns by how many sigmas the force has fallen short of an intact ILM's, for the likeliest moment of piercing.

    The rows are the depth and the force. The fit is force = offset + stiffness · depth − fall · (time since then).
    """
    best, count = 0.0, len(steps)
    for fall in range(SHORTEST_FALL, min(LONGEST_FALL, count - SHORTEST_FALL) + 1):
        moment = count - 1 - fall
        first, peak = max(moment - RAMP_STEPS, 0), steps[moment, 0]
        columns = np.zeros((3, count - first))
        for k in range(first, count):
            beyond = steps[k, 0] - peak if k > moment else 0.0
            columns[0, k - first] = steps[k, 0] - (1 - LEAST_RISE) * max(beyond, 0.0)
            columns[1, k - first], columns[2, k - first] = -max(k - moment, 0), steps[k, 1]
        for row in range(3):
            columns[row] -= columns[row].mean()
        depths, times, forces = columns[0], columns[1], columns[2]
        dd, dt, tt = (depths * depths).sum(), (depths * times).sum(), (times * times).sum()
        df, tf, determinant = (depths * forces).sum(), (times * forces).sum(), dd * tt - dt * dt
        if determinant > 0 and peak > 0:
            rise = (tt * df - dt * tf) / (noise * math.sqrt(determinant * tt))
            if rise > RISE_SIGMAS:
                best = max(best, (dd * tf - dt * df) / (noise * math.sqrt(determinant * dd)))
    return best
