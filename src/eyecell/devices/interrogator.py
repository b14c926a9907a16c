"""Turns an interrogator's samples into batches of grating wavelengths on ROS time."""

import math
import time
from collections.abc import Callable

import numpy as np

from eyecell.devices.instruments import Connection, connect
from eyecell.devices.link import Sample
from eyecell.devices.settings import Instrument, InterrogatorSettings
from eyecell.errors import DeviceError
from eyecell.files.gratings.peaks import Windows
from eyecell.files.tool import Gratings
from eyecell.signals import Wavelengths

RETRY_DELAY = 0.25
CLOCK_DRIFT = 2e-4
"""Largest expected drift between the instrument's clock and the host's, s/s."""
CLOCK_STEP = 2.0
"""A delay longer than this is treated as a jump of one of the clocks, s."""
MAX_GAP = 2**31
SAMPLES_TO_IDENTIFY = 30
"""Number of samples used to identify the gratings when no tool file lists them."""


class ClockMap:
    """Converts instrument time to host time. The offset is the smallest delay seen so far."""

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
    """Reads an interrogator, and reconnects after any failure.

    `now` gives ROS time, so a paused simulator causes no timeout. An `address` of only host and port means a polled
    sm130. Without `gratings`, they are identified from the first samples.
    """

    def __init__(
        self,
        settings: InterrogatorSettings,
        gratings: Gratings | None,
        address: Instrument | tuple[str, int],
        now: Callable[[], float],
    ) -> None:
        self._settings, self._now = settings, now
        self._instrument = address if isinstance(address, Instrument) else Instrument("sm130", *address)
        self.windows = Windows.of_tool(gratings) if gratings else None
        self._link: Connection | None = None
        self._clock = ClockMap()
        self._samples: list[Sample] = []
        self._sequence: int | None = None
        self._last_activity, self._arrival_time, self._last_stamp = 0.0, 0.0, -math.inf
        self._newly_lost = self.lost = self.received = self.failures = 0
        self.problem = "not connected yet"

    @property
    def pending(self) -> bool:
        """Whether some samples are waiting for their batch to fill."""
        return bool(self._samples)

    def poll(self) -> Wavelengths | None:
        """Waits briefly for one sample. Returns a batch if the sample completes one, else None."""
        try:
            sample = self._receive()
        except DeviceError as error:
            self.problem, self.failures = str(error), self.failures + 1
            self.close()
            time.sleep(RETRY_DELAY)
            return None
        if sample is None or sample.sequence == self._sequence:  # A poll that is too quick may get a sample twice.
            return None
        self._count_losses(sample.sequence)
        # A batch has one offset between the clocks, so a jump of the instrument's clock ends it.
        before = self.flush() if self._samples and not 0 <= sample.time - self._samples[-1].time < CLOCK_STEP else None
        self._samples.append(sample)
        self._arrival_time = self._last_activity
        # Batches end at round sequence numbers, so a loss does not shift the later ones.
        full = sample.sequence % self._settings.batch == 0 or len(self._samples) >= self._settings.batch
        ready = self.windows is not None or len(self._samples) >= SAMPLES_TO_IDENTIFY
        return before or (self.flush() if full and ready else None)

    def flush(self) -> Wavelengths | None:
        """Returns the waiting samples as a batch, or None if there are none."""
        samples, lost, self._samples, self._newly_lost = self._samples, self._newly_lost, [], 0
        if not samples:
            return None
        self.windows = self.windows or Windows.of_samples([sample.peaks for sample in samples])
        stamps = np.array([sample.time for sample in samples])
        if self._settings.clock == "host":
            stamps += self._clock.to_host(stamps[-1], self._arrival_time) - stamps[-1]
            # A better offset must not take time backwards, so overlapping stamps are moved after the last one.
            if 0 <= self._last_stamp - stamps[0] < CLOCK_STEP and self._arrival_time >= self._last_stamp:
                stamps = np.maximum(stamps, self._last_stamp + 1e-5 * np.arange(1, len(stamps) + 1))
        self._last_stamp = stamps[-1]
        values = np.array([self.windows.assign(sample.peaks) for sample in samples])
        return Wavelengths(stamps, values, min(lost, MAX_GAP))

    def close(self) -> None:
        if self._link is not None:
            self._link.close()
        self._link = None

    def _receive(self) -> Sample | None:
        if self._link is None:
            self._link = connect(self._instrument, self._settings.timeout)
            self._last_activity, self.problem = self._now(), ""
        sample = self._link.receive()
        if sample is not None and sample.sequence != self._sequence:
            self._last_activity = self._now()
        elif self._now() - self._last_activity > self._settings.timeout:
            symptom = "been silent" if sample is None else "repeated one sample"
            raise DeviceError(f"the interrogator has {symptom} for {self._settings.timeout:g} s")
        return sample

    def _count_losses(self, sequence: int) -> None:
        gap = 0 if self._sequence is None else (sequence - self._sequence - 1) % 2**32
        self._sequence, self.received = sequence, self.received + 1
        if gap < MAX_GAP:  # Otherwise the count went backwards: the instrument has restarted.
            self._newly_lost += gap
            self.lost += gap
