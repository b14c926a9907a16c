import itertools
from pathlib import Path

from eyecell.devices.scanner import ScannerDriver
from eyecell.errors import InputError, SettingsError
from eyecell.files.volumes.reader import list_volumes, read_volume
from eyecell.messages import topics
from eyecell.nodes.runtime.diagnostics import Health
from eyecell.nodes.runtime.node import CellNode
from eyecell.nodes.runtime.playback import Playback


class OctScannerNode(CellNode):
    """Publishes volumes from an OpenIGTLink server, or plays them from files."""

    sections = ("oct_scanner", "devices")

    def __init__(self) -> None:
        super().__init__("oct_scanner")
        settings, devices = self.settings.oct_scanner, self.settings.devices
        self._health = Health()
        self.advertise(topics.OCT_VOLUME)
        if devices.scanner_address:
            driver = ScannerDriver(settings, devices.scanner_address, self.now)
            self.repeat_in_thread(lambda: self._poll(driver))
        elif devices.has_oct_files:
            paths = list_volumes(Path(devices.oct))
            self._paths = itertools.cycle(paths) if settings.loop else iter(paths)
            Playback(self, "oct", settings.rate, self._play)
        else:
            raise SettingsError("set devices.oct to igtl://HOST:PORT, a file or a folder")
        self.start()

    def health(self) -> Health:
        return self._health

    def _poll(self, driver: ScannerDriver) -> None:
        if (volume := driver.poll()) is not None:
            self.publish(topics.OCT_VOLUME, volume)
        if driver.problem not in ("", self._health.error):
            self.diagnostics.warn(driver.problem)
        self._health = Health(error=driver.problem)

    def _play(self, now: float) -> bool:
        if (path := next(self._paths, None)) is None:
            self._health = Health(warning=f"{self.settings.devices.oct} has ended")
            return False
        try:
            self.publish(topics.OCT_VOLUME, read_volume(path, self.settings.oct_scanner, now))
        except InputError as error:
            self.diagnostics.warn(f"skipped a volume: {error}")
            return False
        return True
