"""The driver of a live OCT scanner. It reconnects after a lost connection, and skips bad messages."""

import time
from collections.abc import Callable

from eyecell.devices.igtl import IgtlClient
from eyecell.devices.link import POLL
from eyecell.errors import DeviceError, InputError
from eyecell.files.volumes.reader import to_volume
from eyecell.files.volumes.settings import ScannerSettings
from eyecell.signals import OctVolume


class ScannerDriver:
    def __init__(self, settings: ScannerSettings, address: tuple[str, int], now: Callable[[], float]) -> None:
        self._settings, self._address, self._now = settings, address, now
        self._client: IgtlClient | None = None
        self._last_activity = 0.0
        self.problem = ""
        """Why the last volume did not arrive. It is cleared by the next good volume."""

    def poll(self) -> OctVolume | None:
        """Returns the next volume, or None if none arrives within a short wait."""
        try:
            return self._read()
        except InputError as error:
            self.problem = f"skipped a volume: {error}"
        except DeviceError as error:
            self.problem = str(error)
            self.close()
            time.sleep(2 * POLL)
        return None

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None

    def _read(self) -> OctVolume | None:
        settings = self._settings
        if self._client is None:
            self._client = IgtlClient(*self._address, min(settings.timeout, 1.0), settings.device)
            self._last_activity = time.monotonic()
        if time.monotonic() - self._last_activity > settings.timeout:
            raise DeviceError(f"the scanner has sent no usable volume for {settings.timeout:g} s")
        if (stored := self._client.read()) is None:
            return None
        self._last_activity = time.monotonic()
        volume = to_volume(stored, settings, max(self._now() - settings.latency, 0.0))
        self.problem = ""
        return volume
