"""What the nodes of live devices share."""

from collections.abc import Callable
from typing import Any

from eyecell.cell.drivers import Driver, open_driver
from eyecell.nodes.runtime.node import CellNode


class DriverNode(CellNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.drivers: list[Driver] = []

    def poll_in_thread(self, device: str, url: str, publish: Callable[[Any], None]) -> None:
        """Opens a device, and passes each of its readings to `publish`."""
        self.drivers.append(driver := open_driver(device, url, self.settings, self.now))

        def poll() -> None:
            before = driver.problem
            if (reading := driver.poll()) is not None:
                publish(reading)
            if driver.problem not in ("", before):
                self.report_problem(driver.problem)

        self.repeat_in_thread(poll)

    @property
    def problem(self) -> str:
        return next((driver.problem for driver in self.drivers if driver.problem), "")

    def report_problem(self, problem: str) -> None:
        self.diagnostics.warn(problem)

    def close(self) -> None:
        super().close()
        for driver in self.drivers:
            driver.close()
