from functools import partial

import numpy as np
from std_srvs.srv import Trigger

from eyecell.cell.scripts import create_script
from eyecell.core.timing import Every
from eyecell.errors import GraphError
from eyecell.messages import topics
from eyecell.messages.fields import Message
from eyecell.nodes.runtime.diagnostics import Health
from eyecell.nodes.runtime.markers import publish_cloud
from eyecell.nodes.runtime.node import CellNode
from eyecell.procedures.script import REQUESTS, Command
from eyecell.signals import Stamped, TipState

PLAN_COLOURS = np.array([(255, 255, 255), (60, 60, 60), (0, 220, 255)])
"""Of a place that is planned, avoided or done."""


class ProcedureNode(CellNode):
    """Runs the scenario's script and exits when it has finished: with status 1 if it gave up."""

    sections = ("procedure", "tracing", "laser", "pivot", "scenario")
    simulated_time, in_control_loop = "stamps", True
    restarts_with_side_inputs = False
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
            topics.PLAN,
            topics.PLAN_CLOUD,
            topics.CUE,
            topics.LASER_PULSE,
        )
        self.subscribe(topics.RETINA_MAP, lambda retina: self._script.situation.add_map(retina))
        self.subscribe(topics.RETINA_VESSELS, lambda vessels: self._script.situation.add_vessels(vessels))
        self.subscribe(topics.SEEN_TIP, lambda seen: self._script.situation.add_sighting(seen))
        self.subscribe(topics.CLICKED_POINT, lambda click: self._script.click(click))
        for word in REQUESTS:
            self.offer(Trigger, f"/procedure/{word}", partial(self._request, word))
        self.gather(topics.CONTROL_STATUS, lambda status: self._script.situation.add_control(status))
        self.gather(topics.PIVOT, lambda pivot: self._script.situation.add_pivot(pivot))
        self.gather(topics.RETINA_POSE, lambda retina: self._script.situation.add_retina(retina))
        self.subscribe(topics.OCT_NEEDLE, lambda needle: self._script.situation.add_needle(needle))
        self.follow(topics.TIP_STATE, self._on_tip)
        self.start()

    def reset(self) -> None:
        self._script = create_script(self.settings)
        self._phase, self._plan, self._redraw = "", self._script.plan, Every(0.5)

    def health(self) -> Health:
        return Health(values={"phase": self._phase})

    def _request(self, word: str, _: Message) -> None:
        self._script.request(word)

    def _on_tip(self, tip: TipState) -> None:
        command, status = self._script.update(tip)
        if command is not None:
            self._send(command, tip.stamp)
        if (aim := self._script.oct_aim()) is not None:
            self.publish(topics.OCT_AIM, Stamped(tip.stamp, aim))
        self._show_plan(tip.stamp)
        self.publish(topics.PROCEDURE_STATUS, status)
        if status.phase != self._phase:
            self._phase = status.phase
            self.get_logger().info(f"{tip.stamp:6.2f} s  {status.phase}")
        if status.finished:
            self.finished = True
            self.failure = GraphError(f"the {status.name} was aborted: {status.failure}") if status.failure else None

    def _show_plan(self, stamp: float) -> None:
        if (plan := self._script.plan) is not self._plan:
            self._plan = plan
            self.publish(topics.PLAN, plan)
        if self._redraw.due(stamp) and self.has_listeners(topics.PLAN_CLOUD):
            points = np.pad(plan.places, ((0, 0), (0, 1)))
            publish_cloud(self, topics.PLAN_CLOUD, stamp, [(points, PLAN_COLOURS[plan.states])])

    def _send(self, command: Command, stamp: float) -> None:
        if command.state:
            self.publish(topics.STATE_COMMAND, Stamped(stamp, command.state))
        if command.mode:
            self.publish(topics.MODE_COMMAND, Stamped(stamp, command.mode))
        if command.fixture is not None:
            self.publish(topics.FIXTURE, command.fixture)
        if command.cue is not None:
            self.publish(topics.CUE, Stamped(stamp, command.cue))
        if command.pulse:
            self.publish(topics.LASER_PULSE, Stamped(stamp, command.pulse))
        if command.velocity is not None:
            self.publish(topics.SERVO_CV, Stamped(stamp, command.twist))
