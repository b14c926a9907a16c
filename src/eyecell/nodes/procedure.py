from eyecell.errors import GraphError
from eyecell.messages import topics
from eyecell.nodes.base import CellNode
from eyecell.nodes.diagnostics import Health
from eyecell.procedures.script import Command
from eyecell.scenarios import create_script
from eyecell.signals import Stamped, TipState


class ProcedureNode(CellNode):
    """Runs the scenario's script and exits when it has finished: with status 1 if it gave up."""

    sections = ("procedure", "pivot", "scenario")
    linger = 0.2

    def __init__(self) -> None:
        super().__init__("procedure")
        self.advertise(
            topics.STATE_COMMAND,
            topics.MODE_COMMAND,
            topics.SERVO_CV,
            topics.FIXTURE,
            topics.OCT_AIM,
            topics.PROCEDURE_STATUS,
        )
        self.subscribe(topics.CONTROL_STATUS, lambda status: self._script.situation.add_control(status))
        self.subscribe(topics.PIVOT, lambda pivot: self._script.situation.add_pivot(pivot))
        self.subscribe(topics.RETINA_POSE, lambda retina: self._script.situation.add_retina(retina))
        self.subscribe(topics.OCT_NEEDLE, lambda needle: self._script.situation.add_needle(needle))
        self.follow(topics.TIP_STATE, self._on_tip)
        self.start()

    def reset(self) -> None:
        self._script = create_script(self.settings)
        self._phase = ""

    def health(self) -> Health:
        return Health(values={"phase": self._phase})

    def _on_tip(self, tip: TipState) -> None:
        command, status = self._script.update(tip)
        if command is not None:
            self._send(command, tip.stamp)
        if (aim := self._script.oct_aim()) is not None:
            self.publish(topics.OCT_AIM, Stamped(tip.stamp, aim))
        self.publish(topics.PROCEDURE_STATUS, status)
        if status.phase != self._phase:
            self._phase = status.phase
            self.get_logger().info(f"{tip.stamp:6.2f} s  {status.phase}")
        if status.finished:
            self.finished = True
            self.failure = GraphError(f"the {status.name} was aborted: {status.failure}") if status.failure else None

    def _send(self, command: Command, stamp: float) -> None:
        if command.state:
            self.publish(topics.STATE_COMMAND, Stamped(stamp, command.state))
        if command.mode:
            self.publish(topics.MODE_COMMAND, Stamped(stamp, command.mode))
        if command.fixture is not None:
            self.publish(topics.FIXTURE, command.fixture)
        if command.velocity is not None:
            self.publish(topics.SERVO_CV, Stamped(stamp, command.twist))
