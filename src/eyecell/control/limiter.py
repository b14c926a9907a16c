"""Turns a wanted twist into one that the mode and the speed and acceleration limits allow."""

import numpy as np

from eyecell.control.settings import ControlSettings
from eyecell.control.soft_rcm import Line, turn_for
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.signals import Mode


class VelocityLimiter:
    """Zhou (11) and (12), on magnitudes, so that braking and negative directions are limited too."""

    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self.stop()

    def stop(self) -> None:
        self._twist = np.zeros(6)

    def limit(self, twist: Array, scale: float, period: float) -> Array:
        """This step's twist. `scale` lowers the speed limits. Both parts shrink alike, which keeps the direction."""
        settings = self._settings
        speed = _share_of(twist, settings.max_speed, settings.max_turn_rate)
        change = twist * (scale / max(speed, scale)) - self._twist
        duration = _share_of(change, settings.max_acceleration, settings.max_turn_acceleration)
        self._twist = self._twist + change * (period / max(duration, period))
        return self._twist


def constrain(twist: Array, line: Line, mode: Mode, pivot: Array | None) -> Array:
    """The nearest twist that `mode` allows. No mode rolls the shaft."""
    linear, angular = twist[:3], spatial.across(twist[3:], line.axis)
    along = (linear @ line.axis) * line.axis
    if pivot is None:
        return np.concatenate([linear, angular])
    if mode is Mode.INSERTION:
        return np.concatenate([along, np.zeros(3)])
    angular = angular + turn_for(line, linear, pivot)
    return np.concatenate([along + spatial.cross(angular, line.tip - pivot), angular])


def _share_of(twist: Array, linear_limit: float, angular_limit: float) -> float:
    return max(spatial.length(twist[:3]) / linear_limit, spatial.length(twist[3:]) / angular_limit)
