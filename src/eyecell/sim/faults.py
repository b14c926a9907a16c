"""Makes one simulated device fail."""

import math
from collections import deque
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from eyecell.sim.settings import FaultSettings

T = TypeVar("T")

VALUES = {"camera": "value", "wide_camera": "value", "oct": "voxels", "fbg": "values", "arm": "positions"}
"""The field of each device's reading that holds what it measured."""


class DeviceFault:
    def __init__(self, settings: FaultSettings) -> None:
        self._settings = settings
        self._queue: deque[tuple[float, Any]] = deque()
        self._last_good: Any = None
        self.began = math.nan
        """Time at which the first affected reading was due, s."""

    def apply(self, device: str, reading: T | None, now: float) -> list[T]:
        """Returns the readings that `device` delivers in this tick, in place of its correct `reading`."""
        settings = self._settings
        if device != settings.device:
            return [] if reading is None else [reading]
        if reading is not None and settings.is_active(now) and (self._last_good or settings.kind != "frozen"):
            self.began = now if math.isnan(self.began) else self.began
            self._queue_faulty(reading, now)
        elif reading is not None:
            self._last_good = reading
            self._queue.append((now, reading))
        delivered = []
        while self._queue and self._queue[0][0] <= now + 1e-6:
            delivered.append(self._queue.popleft()[1])
        return delivered

    def _queue_faulty(self, reading: Any, now: float) -> None:
        settings = self._settings
        if settings.kind == "burst":
            self._queue.append((settings.start + settings.duration, reading))
        elif settings.kind == "delay":
            self._queue.append((now + abs(settings.size), reading))
        elif settings.kind != "silence":
            self._queue.append((now, replace(reading, **self._corrupted_fields(reading))))

    def _corrupted_fields(self, reading: Any) -> dict[str, Any]:
        device, kind = self._settings.device, self._settings.kind
        if kind == "clock_step":
            field = "stamps" if device == "fbg" else "stamp"
            return {field: getattr(reading, field) + self._settings.size}
        values = getattr(self._last_good or reading, VALUES[device])
        if kind == "frozen":
            return {VALUES[device]: np.broadcast_to(values[-1], values.shape) if device == "fbg" else values}
        # Pixels cannot be NaN, so the camera goes black and the scanner loses its spacing.
        if device == "oct":
            return {"spacing": np.full(3, np.nan)}
        return {VALUES[device]: np.full_like(values, 0 if device.endswith("camera") else np.nan)}
