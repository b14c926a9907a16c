"""Limits a commanded twist to what the mode and the speed and acceleration limits allow."""

import numpy as np

from eyecell.control.settings import ControlSettings
from eyecell.control.soft_rcm import NO_PIVOT, swing_for
from eyecell.core.kernels import compiled
from eyecell.geometry.shaft import Line
from eyecell.geometry.spatial import Array
from eyecell.geometry.triples import ZERO, cross, dot, minus, norm, plus, scaled, triple
from eyecell.signals import Mode


class VelocityLimiter:
    """Applies Zhou (11) and (12) to magnitudes, so that braking and negative directions are limited too."""

    def __init__(self, settings: ControlSettings) -> None:
        self._limits = np.array(
            [settings.max_speed, settings.max_turn_rate, settings.max_acceleration, settings.max_turn_acceleration]
        )
        self.stop()

    def stop(self) -> None:
        self.twist, self.moving = np.zeros(6), False

    def limit(self, twist: Array, scale: float, period: float) -> Array:
        """Returns the limited twist. `scale` lowers the speed limits. Scaling both parts alike keeps the direction."""
        self.accept(*self.propose(twist, scale, period))
        return self.twist

    def propose(self, twist: Array, scale: float, period: float) -> tuple[Array, float]:
        """Returns what `limit` would, and the time needed to stop from that twist, s. It changes no state."""
        return _limit(np.asarray(twist, float), self.twist, self._limits, scale, period)

    def accept(self, twist: Array, stopping_time: float) -> None:
        self.twist, self.moving = twist, stopping_time > 0


def constrain(twist: Array, line: Line, mode: Mode, pivot: Array | None) -> Array:
    """Returns the nearest twist that `mode` allows. No mode rolls the shaft."""
    free, along_only = pivot is None, pivot is not None and mode is Mode.INSERTION
    return _constrain(np.asarray(twist, float), *line, NO_PIVOT if pivot is None else pivot, free, along_only)


@compiled("vvvff")
def _limit(wanted: Array, last: Array, limits: Array, scale: float, period: float) -> tuple[Array, float]:
    linear, angular = triple(wanted), triple(wanted, 3)
    factor = scale / max(norm(linear) / limits[0], norm(angular) / limits[1], scale)
    linear_change, angular_change = minus(scaled(linear, factor), last), minus(scaled(angular, factor), triple(last, 3))
    factor = period / max(norm(linear_change) / limits[2], norm(angular_change) / limits[3], period)
    linear, angular = plus(last, linear_change, factor), plus(triple(last, 3), angular_change, factor)
    return np.array(linear + angular), max(norm(linear) / limits[2], norm(angular) / limits[3])


@compiled("vvvvbb")
def _constrain(twist: Array, tip: Array, axis: Array, pivot: Array, free: bool, along_only: bool) -> Array:
    linear, angular = triple(twist), triple(twist, 3)
    along, angular = scaled(axis, dot(linear, axis)), plus(angular, axis, -dot(angular, axis))
    if free:
        return np.array(linear + angular)
    if along_only:
        return np.array(along + ZERO)
    angular = plus(angular, swing_for(tip, axis, linear, pivot))
    return np.array(plus(along, cross(angular, minus(tip, pivot))) + angular)
