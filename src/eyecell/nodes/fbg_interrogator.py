import math
import time
from collections.abc import Iterator
from pathlib import Path

from eyecell.devices.interrogator import InterrogatorDriver
from eyecell.errors import SettingsError
from eyecell.files.gratings.log import open_log
from eyecell.files.tool import load_tool
from eyecell.messages import topics
from eyecell.nodes.runtime.diagnostics import Health
from eyecell.nodes.runtime.node import CellNode
from eyecell.signals import Wavelengths


class FbgInterrogatorNode(CellNode):
    """Reads an sm130 or a Hyperion over TCP, or plays a log from the time that it starts."""

    sections = ("fbg_interrogator", "devices", "tool")

    def __init__(self) -> None:
        super().__init__("fbg_interrogator")
        settings, devices, gratings = (
            self.settings.fbg_interrogator,
            self.settings.devices,
            load_tool(self.settings.tool).fbg,
        )
        self._driver: InterrogatorDriver | None = None
        self.advertise(topics.WAVELENGTHS)
        if devices.instrument:
            self._driver = driver = InterrogatorDriver(settings, gratings, devices.instrument, self.now)
            self.repeat_in_thread(lambda: self._poll(driver))
        elif devices.has_fbg_log:
            log = open_log(Path(devices.fbg), gratings, settings.log_rate, self.diagnostics.warn)
            self._log, self._offset = _rebatched(log.batches, settings.batch), math.nan
            self._next = next(self._log, None)
            self.create_timer(0.005, self._play)
        else:
            raise SettingsError("set devices.fbg to sm130://HOST:PORT, hyperion://HOST or a log")
        self.start()

    def health(self) -> Health:
        if self._driver is None:
            return Health(warning="" if self._next else f"{self.settings.devices.fbg} has ended")
        return Health(
            error=self._driver.problem, values={"samples": self._driver.received, "lost samples": self._driver.lost}
        )

    def close(self) -> None:
        super().close()
        if self._driver is not None:
            self._driver.close()

    def _poll(self, driver: InterrogatorDriver) -> None:
        batch = driver.poll()
        if batch is not None:
            self.publish(topics.WAVELENGTHS, batch)
            if batch.lost:
                self.diagnostics.warn("the interrogator's samples have a gap")
        # While the clock stands still, the emulator is merely not up yet, or has gone with the simulator.
        if driver.problem and self._clock_runs():
            self.diagnostics.warn(driver.problem)

    def _clock_runs(self) -> bool:
        """From now on, since a tick that was still on its way during the failure says nothing."""
        before = self.now()
        time.sleep(0.05)
        return self.now() > before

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
