"""Detects a frozen sensor, which repeats its last reading with new stamps. A live sensor's noise prevents that."""

import numpy as np
from numpy.typing import NDArray

from eyecell.errors import InputError

SAMPLES = 4000


class FreezeDetector:
    def __init__(self, enabled: bool = True) -> None:
        self._enabled = enabled
        self._last: NDArray[np.number] = np.zeros(0)

    def check(self, reading: NDArray[np.number]) -> None:
        """Raises InputError if the reading equals the previous one, so that the caller drops it."""
        if self._enabled:
            last, self._last = self._last, reading.reshape(-1)[:: reading.size // SAMPLES | 1].copy()
            if last.shape == self._last.shape and (last == self._last).all():
                raise InputError("it is the same as the one before, so the device has frozen")
