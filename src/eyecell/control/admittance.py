"""SHER's hand guiding: a velocity in proportion to the handle's wrench, and giving way to the sclera."""

import math

import numpy as np

from eyecell.control.settings import AdmittanceSettings
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array

RELEASE, AIM = 0.75, 0.6
"""Shares of the yield force: where yielding ends, and the force that it steers for."""


class Admittance:
    def __init__(self, settings: AdmittanceSettings, handle_distance: float) -> None:
        self._settings, self._handle_distance = settings, handle_distance
        self._held = self.yielding = False

    def twist(self, wrench: Array, tool: Array, pivot: Array | None) -> Array | None:
        """Ebrahimi (51), from a wrench in frame `handle` to the tip's twist in `world`. Letting go asks for a stop.

        It is None while nobody holds the handle, so that an idle sensor does not override other commands.
        """
        settings, axis = self._settings, tool[:3, 2]
        force = wrench[:3] - spatial.clamp_length(wrench[:3], settings.force_deadband)
        torque = wrench[3:] - spatial.clamp_length(wrench[3:], settings.torque_deadband)
        was_held, self._held = self._held, bool(force.any() or torque.any())
        if not self._held:
            return np.zeros(6) if was_held else None
        push, turn = settings.linear_gain * (tool[:3, :3] @ force), settings.angular_gain * (tool[:3, :3] @ torque)
        if pivot is None:
            return np.concatenate([push + spatial.cross(turn, self._handle_distance * axis), turn])
        lever = tool[:3, 3] - self._handle_distance * axis - pivot
        return np.concatenate([(push @ axis) * axis, turn + spatial.cross(lever, push) / (lever @ lever)])

    def yield_to_sclera(self, twist: Array, force: tuple[float, float], tool: Array, depth: float) -> Array:
        """Past the bound, the shaft at the sclera moves the way that it is pushed, whatever was asked of it that way.

        `force` is along the tool's x and y, and acts `depth` behind the tip.
        """
        settings, size = self._settings, math.hypot(*force)
        self.yielding = size > settings.yield_force * (RELEASE if self.yielding else 1)
        if not self.yielding:
            return twist
        direction = tool[:3, :2] @ force / size
        asked = float((twist[:3] - depth * spatial.cross(twist[3:], tool[:3, 2])) @ direction)
        relief = settings.yield_gain * (size - AIM * settings.yield_force)
        return np.concatenate([twist[:3] + max(relief - asked, 0) * direction, twist[3:]])
