import math
import time
from collections.abc import Iterator
from pathlib import Path

from eyecell.cell.part import Health
from eyecell.devices.settings import scheme_of
from eyecell.errors import SettingsError
from eyecell.files.gratings.log import open_log
from eyecell.files.tool import load_tool
from eyecell.messages import topics
from eyecell.nodes.runtime.driver_node import DriverNode
from eyecell.signals import Wavelengths


class FbgInterrogatorNode(DriverNode):
    """Publishes the wavelengths of a live interrogator, or plays a log from the time that it starts."""

    sections = ("fbg_interrogator", "devices", "tool")

    def __init__(self) -> None:
        super().__init__("fbg_interrogator")
        settings, devices = self.settings.fbg_interrogator, self.settings.devices
        self._samples = self._lost = 0
        self.advertise(topics.WAVELENGTHS)
        if scheme_of(devices.fbg):
            self.poll_in_thread("fbg", devices.fbg, self._publish_batch)
        elif devices.has_fbg_log:
            gratings = load_tool(self.settings.tool).fbg
            log = open_log(Path(devices.fbg), gratings, settings.log_rate, self.diagnostics.warn)
            self._log, self._offset = _rebatched(log.batches, settings.batch), math.nan
            self._next = next(self._log, None)
            self.create_timer(0.005, self._play)
        else:
            raise SettingsError("set devices.fbg to sm130://HOST:PORT, hyperion://HOST or a log")

    def health(self) -> Health:
        if not self.drivers:
            return Health(warning="" if self._next else f"{self.settings.devices.fbg} has ended")
        return Health(self.problem, values={"samples": self._samples, "lost samples": self._lost})

    def report_problem(self, problem: str) -> None:
        """Warns, unless the clock stands still: then the emulator has not started, or has ended with the simulator."""
        before = self.now()
        time.sleep(0.05)
        if self.now() > before:
            self.diagnostics.warn(problem)

    def _publish_batch(self, batch: Wavelengths) -> None:
        self.publish(topics.WAVELENGTHS, batch)
        self._samples, self._lost = self._samples + len(batch.stamps), self._lost + batch.lost
        if batch.lost:
            self.diagnostics.warn("the interrogator's samples have a gap")

    def _play(self) -> None:
        if self._next is not None and math.isnan(self._offset):
            self._offset = self.now() - self._next.stamps[0]
        while self._next is not None and self._next.stamp + self._offset <= self.now():
            self.publish(topics.WAVELENGTHS, Wavelengths(self._next.stamps + self._offset, self._next.values))
            self._next = next(self._log, None)


def _rebatched(batches: Iterator[Wavelengths], size: int) -> Iterator[Wavelengths]:
    for batch in batches:
        for start in range(0, len(batch.stamps), size):
            yield Wavelengths(batch.stamps[start : start + size], batch.values[start : start + size])
