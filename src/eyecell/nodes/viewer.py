import time
from collections import deque
from functools import partial
from typing import Any

import numpy as np
from eyecell_ros.srv import SetMode
from std_srvs.srv import Trigger

from eyecell.cell.believed_eye import BelievedEye, model_from_settings
from eyecell.errors import InputError
from eyecell.files.tool import load_tool
from eyecell.geometry import spatial
from eyecell.messages import topics
from eyecell.messages.fields import Message
from eyecell.messages.topics import Topic
from eyecell.nodes.runtime.node import CellNode
from eyecell.robots.catalogue import load_robot
from eyecell.robots.robot import ordered_positions
from eyecell.signals import Stamped
from eyecell.viewer.page import LivePage

PERIOD, PICTURE_PERIOD, EYE_PERIOD, STALE = 0.1, 0.25, 1.0, 2.0
PICTURES = {topics.RETINA_OVERLAY: "Microscope", topics.OCT_B_SCAN: "OCT", topics.MOSAIC_IMAGE: "Mosaic"}
WATCHED: tuple[Topic[Any], ...] = (
    topics.MEASURED_JS, topics.CONTROL_STATUS, topics.PROCEDURE_STATUS, topics.RETINA_POSE, topics.OCT_NEEDLE,
    topics.TIP_STATE, topics.PIVOT,
)  # fmt: skip
LATCHED: tuple[Topic[Any], ...] = (topics.EYE_MODEL, topics.RETINA_VESSELS, topics.RETINA_LANDMARKS, topics.PLAN)
SET_MODE = "/robot/set_mode"
SERVICES = {
    "Stop": "/robot/stop",
    "Retract": "/robot/retract",
    "Register here": "/robot/register_pivot",
    **{word: f"/procedure/{word.lower()}" for word in ("Start", "Confirm", "Pause", "Abort")},
}


class ViewerNode(CellNode):
    """Shows each topic's newest message on the live page, and sends what is pressed. A replay has no controls."""

    sections = ("viewer", "robot", "tool")

    def __init__(self) -> None:
        super().__init__("viewer")
        self._robot, controls = load_robot(self.settings.robot), not self.settings.replay.bag
        self._links, self._pressed = self._robot.links(), deque[str]()
        self._newest: dict[Topic[Any], tuple[float, Message]] = {}
        self._answer = 0.0, ""
        self._page = LivePage(self.settings.viewer.port, self._pressed.append if controls else None)
        self._page.build_scene(self._links, load_tool(self.settings.tool), self.settings.rcm_controller.guard)
        for topic in (*WATCHED, *LATCHED, *PICTURES):
            self.subscribe(topic, partial(self._keep, topic))
        if controls:
            self.advertise(topics.STATE_COMMAND, topics.MOVE_CP)
            self._callers = {name: self.create_client(Trigger, name) for name in SERVICES.values()}
            self._callers[SET_MODE] = self.create_client(SetMode, SET_MODE)
            self.every(0.02, self._send_pressed)
        self.every(PERIOD, self._refresh)
        self.every(PICTURE_PERIOD, self._show_pictures)
        self.every(EYE_PERIOD, self._show_eye)
        self.get_logger().info(f"watch the cell at {self._page.url}")

    def close(self) -> None:
        super().close()
        self._page.close()

    def _keep(self, topic: Topic[Any], message: Message) -> None:
        self._newest[topic] = time.monotonic(), message

    def _newest_value(self, topic: Topic[Any], max_age: float = STALE) -> Any:
        """Returns None for a topic that is silent or malformed, so that the page never shows an old value as new."""
        heard, message = self._newest.get(topic, (-np.inf, None))
        try:
            return topic.decode(message) if time.monotonic() - heard < max_age else None
        except InputError:
            return None

    def _refresh(self) -> None:
        if not self._page.watched:
            return
        page, (joints, control, procedure, retina, needle, tip, pivot) = self._page, map(self._newest_value, WATCHED)
        if joints and set(joints.names) >= set(self._robot.joint_names):
            positions = self._robot.link_positions(ordered_positions(self._robot, joints))
            for link in self._links:
                page.move(link.name, link.pose(positions.get(link.name, 0.0)))
        page.move("pivot", pivot and spatial.transform(pivot.value))
        page.move("tip", tip and spatial.transform(tip.position))
        answer = self._answer[1] if time.monotonic() < self._answer[0] else ""
        force = spatial.length(tip.sclera_force) if tip else np.nan
        page.write("State", control.state.value if control else "no data")
        page.write("Mode", control.mode.value if control else "")
        page.write("Reason", answer or (control and control.reason) or (procedure and procedure.failure) or "")
        page.write("Procedure", f"{procedure.name}: {procedure.phase}" if procedure else "")
        page.write("Retina", "no data" if not retina else "tracking" if retina.tracking else "lost")
        page.write("Tip (mm)", "  ".join(f"{1e3 * value:.3f}" for value in tip.position) if tip else "no data")
        page.write("Depth (µm)", f"{1e6 * needle.depth:.0f}" if needle and np.isfinite(needle.depth) else "no data")
        page.write("Sclera (mN)", f"{1e3 * force:.1f}" if np.isfinite(force) else "no data")
        if np.isfinite(force):
            page.plot_force(tip.stamp, force)

    def _show_pictures(self) -> None:
        for topic, label in PICTURES.items() if self._page.watched else ():
            if picture := self._newest_value(topic):
                self._page.show(label, picture.value)

    def _show_eye(self) -> None:
        """Shows the guard's sphere until a model comes. A bag from before that topic never has one."""
        if self._page.watched:
            model, *on_retina = (self._newest_value(topic, np.inf) for topic in LATCHED)
            model = model or model_from_settings(self.settings.rcm_controller.guard)
            self._page.show_eye(BelievedEye(model, self._newest_value(topics.RETINA_POSE, np.inf), *on_retina))

    def _send_pressed(self) -> None:
        while self._pressed:
            label = self._pressed.popleft()
            if label in SERVICES:
                self._call(SERVICES[label], Trigger.Request())
            elif label in ("Enable", "Disable"):
                self.publish(topics.STATE_COMMAND, Stamped(0.0, label.lower()))
            elif label in ("Free", "RCM", "Insertion"):
                self._call(SET_MODE, SetMode.Request(mode=label.lower()))
            elif tip := self._newest_value(topics.TIP_STATE):
                # A goal one step away ends by itself, whatever becomes of the browser.
                direction = tip.unbent[:3, 2] if label in ("In", "Out") else np.eye(3)["xyz".index(label[-1])]
                step = self._page.step * (1 if label[0] in "+I" else -1)
                self.publish(topics.MOVE_CP, Stamped(0.0, spatial.transform(step * direction) @ tip.unbent))

    def _call(self, name: str, request: Message) -> None:
        def note(text: str) -> None:
            self._answer = time.monotonic() + 5, text

        if self._callers[name].service_is_ready():
            self._callers[name].call_async(request).add_done_callback(lambda done: note(done.result().message))
        else:
            note(f"nothing offers {name}")
