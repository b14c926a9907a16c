from eyecell.devices.interrogator import InterrogatorDriver
from eyecell.errors import SettingsError
from eyecell.messages import topics
from eyecell.nodes.base import CellNode
from eyecell.nodes.diagnostics import Health
from eyecell.tool import load_tool


class FbgInterrogatorNode(CellNode):
    """Reads an sm130 over TCP."""

    sections = ("fbg_interrogator", "devices", "tool")

    def __init__(self) -> None:
        super().__init__("fbg_interrogator")
        settings = self.settings
        address = settings.devices.sm130_address
        if address is None:
            raise SettingsError("set devices.fbg to sm130://HOST:PORT")
        self._driver = InterrogatorDriver(settings.fbg_interrogator, load_tool(settings.tool).fbg, address, self.now)
        self.advertise(topics.WAVELENGTHS)
        self.repeat_in_thread(self._poll)
        self.start()

    def health(self) -> Health:
        return Health(error=self._driver.problem, values={"lost samples": self._driver.lost})

    def close(self) -> None:
        super().close()
        self._driver.close()

    def _poll(self) -> None:
        started = self.now()
        batch = self._driver.poll()
        if batch is not None:
            self.publish(topics.WAVELENGTHS, batch)
            if batch.lost:
                self.diagnostics.warn("the interrogator's samples have a gap")
        # While the clock stands still, the emulator is merely not up yet, or has gone with the simulator.
        if self._driver.problem and self.now() > started:
            self.diagnostics.warn(self._driver.problem)
