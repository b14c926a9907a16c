"""Presents a live interrogator's samples as a recording, for `eyecell fbg`."""

import itertools
import time
from collections.abc import Callable, Iterator

from eyecell.devices.interrogator import InterrogatorDriver
from eyecell.devices.settings import Instrument, InterrogatorSettings
from eyecell.errors import DeviceError
from eyecell.files.gratings.log import Recording
from eyecell.files.tool import Gratings
from eyecell.signals import Wavelengths

ATTEMPTS = 3
"""Number of failures in a row, with no sample between them, that ends a capture."""


def open_capture(
    instrument: Instrument, gratings: Gratings | None, settings: InterrogatorSettings,
    over: Callable[[], bool], warn: Callable[[str], None],
) -> Recording:  # fmt: skip
    """Starts a capture. It waits for the first batch, so an instrument that does not answer fails at once."""
    driver = InterrogatorDriver(settings, gratings, instrument, time.time)
    batches = _batches(driver, over, warn)
    first = list(itertools.islice(batches, 1))
    if not first or driver.windows is None:
        raise DeviceError("the capture was stopped before the first sample")
    return Recording(driver.windows.names, itertools.chain(first, batches))


def _batches(
    driver: InterrogatorDriver, should_stop: Callable[[], bool], warn: Callable[[str], None]
) -> Iterator[Wavelengths]:
    failures, got_batch = 0, False
    try:
        while not should_stop():
            before, batch = driver.failures, driver.poll()
            if batch is not None:
                failures, got_batch = 0, True
                yield batch
            elif driver.failures > before:
                failures += 1
                if failures == ATTEMPTS or not (got_batch or driver.pending):
                    yield from filter(None, [driver.flush()])
                    raise DeviceError(driver.problem)
                warn(f"{driver.problem}; connecting again")
        yield from filter(None, [driver.flush()])
    finally:
        driver.close()
