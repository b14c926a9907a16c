from typing import Any

import numpy as np

from eyecell.cell.part import Health, Input, Part, Service
from eyecell.cell.scripts import create_script
from eyecell.core.timing import Every
from eyecell.errors import GraphError
from eyecell.messages import topics
from eyecell.messages.drawings import Cloud
from eyecell.messages.topics import Topic
from eyecell.procedures.script import REQUESTS, Command
from eyecell.signals import ProcedureStatus, Stamped, TipState

PLAN_COLOURS = np.array([(255, 255, 255), (60, 60, 60), (0, 220, 255)])
"""The colours of a place that is planned, avoided or done."""


class ProcedurePart(Part):
    """Runs the scenario's script. Its node exits when the script has finished, with status 1 if it gave up."""

    sections = ("procedure", "tracing", "laser", "pivot", "scenario", "plugin")
    trigger = Input(topics.TIP_STATE, "on_tip")
    inputs = (
        Input(topics.CONTROL_STATUS, "script.situation.add_control", polled=True),
        Input(topics.PIVOT, "script.situation.add_pivot", polled=True),
        Input(topics.RETINA_POSE, "script.situation.add_retina", polled=True),
        Input(topics.RETINA_MAP, "script.situation.add_map"),
        Input(topics.RETINA_VESSELS, "script.situation.add_vessels"),
        Input(topics.RETINA_LANDMARKS, "script.situation.add_landmarks"),
        Input(topics.SEEN_TIP, "script.situation.add_tip_detection"),
        Input(topics.HEARTBEAT, "script.situation.add_heartbeat", polled=True),
        Input(topics.FORCES, "script.situation.add_forces", polled=True),
        Input(topics.TROCAR, "script.situation.add_trocar"),
        Input(topics.EYE_MODEL, "script.situation.add_eye"),
        Input(topics.OCT_PATCH, "script.situation.add_patch"),
        Input(topics.OCT_NEEDLE, "script.situation.add_needle"),
        Input(topics.CLICKED_POINT, "script.click"),
    )
    gives = (
        *(topics.PROCEDURE_STATUS, topics.PLAN, topics.PLAN_CLOUD, topics.REQUESTED_TARGET),
        *(topics.STATE_COMMAND, topics.MODE_COMMAND, topics.SERVO_CV, topics.FIXTURE),
        *(topics.OCT_AIM, topics.CUE, topics.LASER_PULSE),
    )
    services = tuple(Service(f"/procedure/{word}", "script.request", arguments=(word,)) for word in REQUESTS)
    side_inputs_reset, in_control_loop, linger = False, True, 0.2

    def reset(self) -> None:
        self.script = create_script(self.settings)
        self.status = ProcedureStatus(0.0, self.script.name, "prepare", False, "", np.full(3, np.nan), np.nan)
        self._phase, self._plan, self._redraw = "", self.script.plan, Every(0.5)

    def wants(self, topic: Topic[Any]) -> bool:
        return topic is not topics.RETINA_MAP or self.script.wants_map

    def health(self) -> Health:
        situation = self.script.situation
        measured = {"scale": round(situation.scale, 3), "backlash, µm": round(1e6 * situation.backlash.width)}
        return Health(values={"phase": self._phase, **measured})

    def on_tip(self, tip: TipState) -> None:
        command, status = self.script.update(tip)
        self.status = status
        if command is not None:
            self._send(command, tip.stamp)
        if (aim := self.script.oct_aim()) is not None:
            self.publish(topics.OCT_AIM, Stamped(tip.stamp, aim))
        self._show_plan(tip.stamp)
        self.publish(topics.PROCEDURE_STATUS, status)
        if status.phase != self._phase:
            self._phase = status.phase
            self.host.log(f"{tip.stamp:6.2f} s  {status.phase}")
        if status.finished:
            self.host.finish(GraphError(f"the {status.name} was aborted: {status.failure}") if status.failure else None)

    def _show_plan(self, stamp: float) -> None:
        if (plan := self.script.plan) is not self._plan:
            self._plan = plan
            self.publish(topics.PLAN, plan)
            if (target := self.script.requested_target) is not None:
                self.publish(topics.REQUESTED_TARGET, Stamped(stamp, np.append(target, 0.0)))
        if self._redraw.due(stamp) and self.host.has_listeners(topics.PLAN_CLOUD):
            points = np.pad(plan.places, ((0, 0), (0, 1)))
            self.publish(topics.PLAN_CLOUD, Cloud(stamp, [(points, PLAN_COLOURS[plan.states])]))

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
