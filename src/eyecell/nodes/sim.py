import math
from typing import Any

from eyecell.cell.part import Health
from eyecell.core.timing import Every
from eyecell.devices.instruments import start_emulator
from eyecell.devices.settings import EMULATORS
from eyecell.files.tool import load_tool
from eyecell.messages import fields, topics
from eyecell.messages.topics import Topic
from eyecell.nodes.runtime.part_node import PartNode
from eyecell.nodes.runtime.qos import message_class
from eyecell.nodes.runtime.wire import create_wire
from eyecell.signals import Joints
from eyecell.sim.pacer import TRAIL, TRAILING, Pacer
from eyecell.sim.settings import TICK

DEVICE_OF: dict[Topic[Any], str] = {
    topics.LEFT_IMAGE: "camera",
    topics.WIDE_IMAGE: "wide_camera",
    topics.OCT_VOLUME: "oct",
    topics.WAVELENGTHS: "fbg",
    topics.MEASURED_JS: "arm",
}


class SimNode(PartNode):
    """Runs the simulator. With a simulated arm it owns /clock, and keeps in lockstep with its devices' readers.

    A tick has two halves: the sensors, then the arm. Each waits for its followers, so the control loop always
    sees the same estimates, however busy the machine is.
    """

    extra_parameters = (
        ("followers", "", "node=device pairs, separated by commas. Set by the launcher."),
        ("emulator_port", 0, "Where the interrogator's emulator listens on loopback. Set by the launcher."),
    )

    def __init__(self) -> None:
        super().__init__("sim")
        settings, port = self.settings, self.get_parameter("emulator_port").value
        kind = EMULATORS.get(settings.devices.fbg)
        self._emulator = start_emulator(kind, load_tool(settings.tool).fbg, port) if kind else None
        self._joints_to_send: Joints | None = None
        self._progress_period, self._reset_wanted = Every(10.0), False
        self._fault_events = ["begins", "ends"] if settings.sim.fault.duration else []
        pairs = (pair.partition("=") for pair in self.get_parameter("followers").value.split(",") if pair)
        self._pacer = Pacer(settings.sim, {node: device for node, _, device in pairs})
        self._owns_clock = settings.devices.arm == "sim"
        if self._owns_clock:
            self.advertise(topics.CLOCK)
            self._pace_wire = create_wire(message_class(topics.PACE))
            self.subscribe(topics.PACE, self._on_pace, raw=True)
            self.add_service("/sim/pause", lambda: self._pacer.allow(0))
            self.add_service("/sim/resume", lambda: self._pacer.allow(math.inf))
            self.add_service("/sim/step", self._pacer.allow, "eyecell_ros/srv/Step")
            self.add_service("/sim/reset", self._request_reset)

    def advertise(self, *outputs: Topic[Any]) -> None:
        """Creates the publishers. With an emulator, its driver publishes the wavelengths instead."""
        emulated = self.settings.devices.fbg in EMULATORS
        super().advertise(*(topic for topic in outputs if not (emulated and topic is topics.WAVELENGTHS)))

    def publish(self, topic: Topic[Any], value: Any) -> None:
        if self._emulator is not None and topic is topics.WAVELENGTHS:
            self._emulator.feed(value)
        else:
            super().publish(topic, value)
        if topic in DEVICE_OF:
            self._pacer.expect(DEVICE_OF[topic], value.stamp)

    def now(self) -> float:
        return self.part.simulator.time if self._owns_clock else super().now()

    def health(self) -> Health:
        values = {"time": self.now(), "waiting for": ", ".join(self._pacer.waiting_for)}
        return Health(self.part.health().error, values=values)

    def close(self) -> None:
        super().close()
        if self._emulator is not None:
            self._emulator.close()

    def after_callback(self) -> float:
        if not self._owns_clock:
            return math.inf
        self._advance()
        self._send_joints()
        return self._pacer.until_tick if self._emulator is None or self._emulator.buffers else TICK

    def _request_reset(self) -> None:
        self._reset_wanted = True

    def _on_pace(self, data: bytes) -> None:
        message = self._pace_wire.unpack(data)
        name, stamp = message.frame_id, fields.seconds(message.stamp)
        if name in ("camera", "oct"):
            self._pacer.note_played(name, stamp)
        else:
            self._pacer.acknowledge(name, stamp)

    def _advance(self) -> None:
        if self._pacer.waiting_for:
            if late := self._pacer.check_timeout():
                self.warn(f"going on without {', '.join(late)}")
        elif self._joints_to_send is not None:
            self._send_joints()
        elif self._reset_wanted:
            self.take_polled()  # The last setpoint is for the old world.
            self.part.reset()
            self._reset_wanted = False
        elif 0 < self.settings.sim.duration <= self.now():
            self._pacer.expect_played(math.inf)
            self.finished = not self._pacer.waiting_for
        elif (self._emulator is None or self._emulator.buffers) and self._pacer.take_tick():
            self._tick()

    def _tick(self) -> None:
        self.take_polled()
        readings = self.part.simulator.advance()
        if self._progress_period.due(self.now()) and not self.settings.chosen_scenario.script:
            self.log(f"{self.now():6.2f} s  running")
        self.publish_clock(self.now())
        self._pacer.expect(TRAILING, self.now())
        self._pacer.expect_played(self.now() - TRAIL)
        self.part.publish_wavelengths(readings)
        self._joints_to_send = readings.joints
        if not self.lockstep:
            self._send_joints()
        self.part.publish_images(readings)
        self._send_joints()
        self.part.end_tick(readings)
        if self._fault_events:
            self._log_fault_event()

    def _send_joints(self) -> None:
        """Sends them once the images and the forces are handled, so that the guard always has this tick's."""
        if self._joints_to_send is not None and not self._pacer.awaits(("camera", "wide_camera", "oct", "fbg")):
            joints, self._joints_to_send = self._joints_to_send, None
            self.part.publish_joints(joints)

    def _log_fault_event(self) -> None:
        """Logs the start and the end of the fault. `eyecell faults` signals the nodes when it reads these lines."""
        fault = self.settings.sim.fault
        began = self.part.fault.began if fault.device else fault.start
        if (time := began if self._fault_events[0] == "begins" else fault.start + fault.duration) <= self.now():
            self.log(f"the fault {self._fault_events.pop(0)} at {time:.2f} s")
