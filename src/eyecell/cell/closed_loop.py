"""The whole cell in one process, without ROS, on the simulator."""

from typing import Any

from eyecell.cell import CellSettings
from eyecell.cell.bus import Bus
from eyecell.cell.run_log import SCORED, RunLog
from eyecell.cell.wiring import cell_parts
from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.settings import override
from eyecell.signals import ProcedureStatus

LOGGED = frozenset({*SCORED, topics.CONTROL_STATUS, topics.MEASURED_JS})


def _of_part(part: str, attribute: str) -> Any:
    """Returns a property that reads and sets an attribute of one of the loop's parts."""
    return property(
        lambda loop: getattr(loop.bus.parts[part], attribute),
        lambda loop, value: setattr(loop.bus.parts[part], attribute, value),
    )


class ClosedLoop:
    """The arm and the gratings are always simulated. A camera or scanner that the settings swap is silent."""

    simulator = _of_part("sim", "simulator")
    silenced = _of_part("sim", "silenced")
    """The devices whose readings are held back: `camera`, `wide_camera`, `oct`, `fbg` or `arm`."""
    fault = _of_part("sim", "fault")
    slam = _of_part("vessel_slam", "slam")
    tracker = _of_part("oct_needle_tracker", "tracker")
    forces = _of_part("force_estimator", "estimator")
    fusion = _of_part("tip_fusion", "fusion")
    robot = _of_part("rcm_controller", "robot")
    controller = _of_part("rcm_controller", "controller")
    script = _of_part("procedure", "script")

    def __init__(self, settings: CellSettings) -> None:
        self.warnings: list[str] = []
        self.log: list[tuple[Topic[Any], Any]] = []
        changes = {"sim": {"devices.arm": "sim", "devices.fbg": "sim"}, **cell_parts(settings), "procedure": {}}
        parts = {name: override(settings, changed) for name, changed in changes.items()}
        self.bus = Bus(parts, self._record, self.warnings.append)

    def run(self) -> RunLog:
        self.run_until("")
        return RunLog(self.log)

    def run_until(self, phase: str) -> ProcedureStatus:
        """Returns the procedure's status on reaching `phase` or its end."""
        while not ((status := self.tick()).finished or status.phase == phase):
            pass
        return status

    def tick(self) -> ProcedureStatus:
        """Runs the cell for one control step, and returns the procedure's newest status."""
        bus, sim = self.bus, self.bus.parts["sim"]
        readings = sim.simulator.advance()
        bus.time = sim.simulator.time
        sim.publish_wavelengths(readings)
        sim.publish_images(readings)
        sim.end_tick(readings)
        sim.publish_joints(readings.joints)
        bus.stop_waiting()
        bus.run_timers()
        return bus.parts["procedure"].status

    def _record(self, topic: Topic[Any], value: Any) -> None:
        if topic in LOGGED:
            self.log.append((topic, value))
