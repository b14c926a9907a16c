"""Admittance control for SHER: the velocity follows the wrench on the handle, and the shaft yields to the sclera."""

import math

import numpy as np

from eyecell.control.settings import AdmittanceSettings
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array

RELEASE, AIM = 0.75, 0.6
"""Fractions of `yield_force`: the force below which yielding ends, and the force that yielding aims for."""
WHILE_HALTED = 1.2
"""The multiple of `yield_force` at which a halted tool yields. It is to stand still, unless harm is near."""


class Admittance:
    def __init__(self, settings: AdmittanceSettings, handle_distance: float) -> None:
        self._settings, self._handle_distance = settings, handle_distance
        self._held = self._halted = self.yielding = False

    def halt(self) -> None:
        """Ends yielding, and raises its threshold until the tool is next moved other than out along its shaft."""
        self._halted, self.yielding = True, False

    def twist(self, wrench: Array, tool: Array, pivot: Array | None) -> Array | None:
        """Returns the tip's twist in `world` for a wrench in frame `handle`, by Ebrahimi (51).

        Releasing the handle gives one zero twist, then None, so that an idle sensor does not override other commands.
        """
        settings, axis = self._settings, tool[:3, 2]
        force = wrench[:3] - spatial.clamp_length(wrench[:3], settings.force_deadband)
        torque = wrench[3:] - spatial.clamp_length(wrench[3:], settings.torque_deadband)
        was_held, self._held = self._held, bool(force.any() or torque.any())
        if not self._held:
            return np.zeros(6) if was_held else None
        linear, angular = settings.linear_gain * (tool[:3, :3] @ force), settings.angular_gain * (tool[:3, :3] @ torque)
        if pivot is None:
            return np.concatenate([linear + spatial.cross(angular, self._handle_distance * axis), angular])
        lever = tool[:3, 3] - self._handle_distance * axis - pivot
        return np.concatenate([(linear @ axis) * axis, angular + spatial.cross(lever, linear) / (lever @ lever)])

    def yield_to_sclera(self, twist: Array, force: tuple[float, float], tool: Array, depth: float) -> Array:
        """Returns `twist`, changed so that the shaft moves with a sclera force that is above `yield_force`.

        `force` is along the tool's x and y, and acts `depth` behind the tip.
        """
        settings, magnitude = self._settings, math.hypot(*force)
        if twist[:3] @ tool[:3, 2] > -0.99 * spatial.length(twist[:3]):
            self._halted = False
        share = RELEASE if self.yielding else WHILE_HALTED if self._halted else 1
        self.yielding = magnitude > share * settings.yield_force
        if not self.yielding:
            return twist
        direction = tool[:3, :2] @ force / magnitude
        commanded_speed = float((twist[:3] - depth * spatial.cross(twist[3:], tool[:3, 2])) @ direction)
        yield_speed = settings.yield_gain * (magnitude - AIM * settings.yield_force)
        return np.concatenate([twist[:3] + max(yield_speed - commanded_speed, 0) * direction, twist[3:]])
