import itertools
from functools import partial
from pathlib import Path

from eyecell.cell.part import Health
from eyecell.devices.settings import scheme_of
from eyecell.errors import InputError, SettingsError
from eyecell.files.volumes.reader import list_volumes, read_volume
from eyecell.messages import topics
from eyecell.nodes.runtime.driver_node import DriverNode
from eyecell.nodes.runtime.playback import Playback


class OctScannerNode(DriverNode):
    """Publishes volumes from a live scanner, or plays them from files."""

    sections = ("oct_scanner", "devices")

    def __init__(self) -> None:
        super().__init__("oct_scanner")
        settings, devices = self.settings.oct_scanner, self.settings.devices
        self._ended = False
        self.advertise(topics.OCT_VOLUME)
        if scheme_of(devices.oct):
            self.poll_in_thread("oct", devices.oct, partial(self.publish, topics.OCT_VOLUME))
        elif devices.has_oct_files:
            paths = list_volumes(Path(devices.oct))
            self._paths = itertools.cycle(paths) if settings.loop else iter(paths)
            Playback(self, "oct", settings.rate, self._play)
        else:
            raise SettingsError("set devices.oct to igtl://HOST:PORT, a file or a folder")

    def health(self) -> Health:
        return Health(self.problem, f"{self.settings.devices.oct} has ended" if self._ended else "")

    def _play(self, now: float) -> bool:
        if (path := next(self._paths, None)) is None:
            self._ended = True
            return False
        try:
            self.publish(topics.OCT_VOLUME, read_volume(path, self.settings.oct_scanner, now))
        except InputError as error:
            self.diagnostics.warn(f"skipped a volume: {error}")
            return False
        return True
