"""From an interrogator's samples to batches of grating wavelengths on ROS time."""

import math
import time
from collections.abc import Callable

import numpy as np

from eyecell.devices.settings import InterrogatorSettings
from eyecell.devices.sm130 import Sample, Sm130
from eyecell.errors import DeviceError
from eyecell.geometry.spatial import Array
from eyecell.signals import Wavelengths
from eyecell.tool import Gratings

RETRY_DELAY = 0.25
CLOCK_DRIFT = 2e-4
"""The most that two clocks are expected to run apart, s/s."""
CLOCK_STEP = 2.0
"""A delay longer than this is taken for a step in one of the clocks, s."""
MAX_GAP = 2**31


def assign_peaks(peaks: list[Array], gratings: Gratings) -> list[float]:
    """Each grating's wavelength, or NaN unless exactly one peak lies in its window.

    Peaks come without placeholders, so by position one lost peak would shift all the later ones.
    """
    values = []
    for channel, fibre in zip(gratings.channels, gratings.wavelengths, strict=True):
        found = peaks[channel - 1].tolist()
        for nominal in fibre:
            near = [peak for peak in found if abs(peak - nominal) <= gratings.window]
            values.append(near[0] if len(near) == 1 else math.nan)
    return values


class ClockMap:
    """Instrument time to host time. The quickest delivery so far gives the offset."""

    def __init__(self) -> None:
        self._offset = math.inf
        self._previous = 0.0

    def to_host(self, instrument: float, received: float) -> float:
        self._offset += CLOCK_DRIFT * abs(instrument - self._previous)
        self._previous, delay = instrument, received - instrument
        if delay < self._offset or delay > self._offset + CLOCK_STEP:
            self._offset = delay
        return instrument + self._offset


class InterrogatorDriver:
    """Connects, and connects again after any failure. `now` is ROS time, so a paused simulator is not silence."""

    def __init__(
        self, settings: InterrogatorSettings, gratings: Gratings, address: tuple[str, int], now: Callable[[], float]
    ) -> None:
        self._settings, self._gratings, self._address, self._now = settings, gratings, address, now
        self._link: Sm130 | None = None
        self._clock = ClockMap()
        self._samples: list[Sample] = []
        self._sequence: int | None = None
        self._heard = 0.0
        self._newly_lost = self.lost = 0
        self.problem = "not connected yet"

    def poll(self) -> Wavelengths | None:
        """Waits briefly for one sample. Returns the batch that it completes, if it does."""
        try:
            sample = self._receive()
        except DeviceError as error:
            self.problem = str(error)
            self.close()
            time.sleep(RETRY_DELAY)
            return None
        if sample is None:
            return None
        self._count_losses(sample.sequence)
        self._samples.append(sample)
        # Batches end at round sequence numbers, so a loss does not shift the later ones.
        full = sample.sequence % self._settings.batch == 0 or len(self._samples) >= self._settings.batch
        return self._take_batch() if full else None

    def close(self) -> None:
        if self._link is not None:
            self._link.close()
        self._link = None

    def _receive(self) -> Sample | None:
        if self._link is None:
            self._link = Sm130(*self._address, self._settings.timeout)
            self._heard, self.problem = self._now(), ""
        sample = self._link.receive()
        if sample is not None:
            self._heard = self._now()
        elif self._now() - self._heard > self._settings.timeout:
            raise DeviceError(f"the interrogator has been silent for {self._settings.timeout:g} s")
        return sample

    def _count_losses(self, sequence: int) -> None:
        gap = 0 if self._sequence is None else (sequence - self._sequence - 1) % 2**32
        self._sequence = sequence
        if gap < MAX_GAP:  # Otherwise the count went backwards: the instrument has restarted.
            self._newly_lost += gap
            self.lost += gap

    def _take_batch(self) -> Wavelengths:
        samples, lost, self._samples, self._newly_lost = self._samples, self._newly_lost, [], 0
        stamps = np.array([sample.time for sample in samples])
        if self._settings.clock == "host":
            stamps += self._clock.to_host(stamps[-1], self._heard) - stamps[-1]
        values = np.array([assign_peaks(sample.peaks, self._gratings) for sample in samples])
        return Wavelengths(stamps, values, min(lost, MAX_GAP))
