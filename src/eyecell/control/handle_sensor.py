"""Tells a hand on SHER's handle from the bias of the handle's sensor."""

from collections import deque

import numpy as np

from eyecell.control.settings import AdmittanceSettings
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array

STEADY_TIME, STEADY_SHARE = 1.0, 0.1
"""A reading is steady if for this time, s, it changes by less than this share of the deadband. No hand does that."""
BREAKAWAY = 2.0
"""A push begins at this multiple of the deadband, and ends under the deadband itself."""


class HandleSensor:
    """Takes the first reading, and any steady one, for the bias, if it is small enough to be one."""

    def __init__(self, settings: AdmittanceSettings) -> None:
        self._deadbands = np.array([settings.force_deadband, settings.torque_deadband])
        self._max_biases = np.array([settings.max_force_bias, settings.max_torque_bias])
        self._bias: Array | None = None
        self._readings: deque[Array] = deque(maxlen=5000)
        self._since = 0.0
        self._pushing = self._must_be_released = False

    def push(self, reading: Array, stamp: float, may_begin: bool = True) -> Array:
        """Returns the hand's wrench, or zeros. A push that begins while not `may_begin` is ignored until it ends."""
        bias = self._learn_bias(reading, stamp)
        # A bias that was learnt wrongly must not move the tool either, so the plain reading has to agree.
        sizes = np.minimum(_sizes(reading - bias), _sizes(reading))
        self._pushing = bool((sizes > self._deadbands * (1 if self._pushing else BREAKAWAY)).any())
        self._must_be_released = self._pushing and (self._must_be_released or not may_begin)
        return reading - bias if self._pushing and not self._must_be_released else np.zeros(6)

    def _learn_bias(self, reading: Array, stamp: float) -> Array:
        if self._bias is None:
            self._bias, self._since = reading if self._could_be_bias(reading) else np.zeros(6), stamp
        self._readings.append(reading)
        if not 0 <= stamp - self._since < STEADY_TIME:
            thirds = [part.mean(axis=0) for part in np.array_split(np.array(self._readings), 3) if len(part)]
            steady = len(thirds) == 3 and (_sizes(np.ptp(thirds, axis=0)) <= STEADY_SHARE * self._deadbands).all()
            if steady and self._could_be_bias(thirds[1]):
                self._bias = np.mean(thirds, axis=0)
            self._readings.clear()
            self._since = stamp
        return self._bias

    def _could_be_bias(self, reading: Array) -> bool:
        return bool((_sizes(reading) <= self._max_biases).all())


def _sizes(wrench: Array) -> Array:
    return np.array([spatial.length(wrench[:3]), spatial.length(wrench[3:])])
