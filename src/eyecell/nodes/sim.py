import math
from functools import partial
from types import SimpleNamespace
from typing import Any

from eyecell_ros.srv import Step
from std_srvs.srv import Trigger

from eyecell.core.timing import Every
from eyecell.devices.instruments import start_emulator
from eyecell.devices.settings import EMULATORS
from eyecell.files.tool import load_tool
from eyecell.geometry import spatial
from eyecell.messages import fields, topics
from eyecell.messages.fields import Message
from eyecell.messages.topics import Topic
from eyecell.nodes.microscope_camera import RIGHT, publish_frame
from eyecell.nodes.runtime.competing_publishers import ArmGate
from eyecell.nodes.runtime.diagnostics import Health
from eyecell.nodes.runtime.node import CellNode
from eyecell.nodes.runtime.qos import message_class
from eyecell.nodes.runtime.scheduling import background_thread
from eyecell.nodes.runtime.wire import Wire
from eyecell.robots.catalogue import load_robot
from eyecell.signals import Joints, Stamped
from eyecell.sim.faults import DeviceFault
from eyecell.sim.pacer import TRAIL, TRAILING, Pacer
from eyecell.sim.settings import TICK
from eyecell.sim.simulator import Readings, Simulator

OUTPUTS: dict[str, tuple[Topic[Any], ...]] = {
    "camera": (topics.LEFT_IMAGE, topics.LEFT_INFO, topics.TRUE_RETINA),
    "oct": (topics.OCT_VOLUME,),
    "fbg": (topics.WAVELENGTHS,),
    "stereo": (topics.STEREO_TIP,),
}
RENDER_POOL = partial(background_thread, 8)


class SimNode(CellNode):
    """Owns /clock and publishes the simulated devices, in lockstep with the nodes that read them.

    A tick has two halves: the pictures, then the arm. Each waits for its followers, so the control loop always
    sees the same estimates, however busy the machine is.
    """

    sections = ("sim", "scenario", "devices", "robot", "tool", "microscope")
    in_control_loop = True
    wiring = {  # noqa: RUF012
        "followers": ("", "node=device pairs, separated by commas. Set by the launcher."),
        "emulator_port": (0, "Where the interrogator's emulator listens on loopback. Set by the launcher."),
    }

    def __init__(self) -> None:
        super().__init__("sim")
        settings, port = self.settings, self.get_parameter("emulator_port").value
        self._robot, self._tool = load_robot(settings.robot), load_tool(settings.tool)
        self._emulator = (
            start_emulator(kind, self._tool.fbg, port) if (kind := EMULATORS.get(settings.devices.fbg)) else None
        )
        self._joints_to_send: Joints | None = None
        self._gate: ArmGate | None = None
        self._progress_period = Every(10.0)
        self._reset_wanted = False
        self.advertise(topics.TRUE_TIP, topics.TRUE_STATE, topics.TRUE_EYE, topics.TRUE_BURN)
        for device, outputs in OUTPUTS.items():
            if getattr(settings.devices, device) == "sim":
                self.advertise(*outputs)
        if settings.devices.camera == "sim" and settings.devices.stereo == "detector":
            self.advertise(*RIGHT)
        self.subscribe(topics.OCT_AIM, lambda aim: self._simulator.aim_oct(aim))
        self.subscribe(topics.LASER_PULSE, lambda pulse: self._simulator.fire(pulse))
        self.offer(Trigger, "/sim/jolt", lambda _: self._simulator.jolt())
        if settings.devices.arm == "sim":
            self._own_the_clock()
        else:
            self.follow(topics.MEASURED_JS, self._shadow)
        self.start()
        pairs = (pair.partition("=") for pair in self.get_parameter("followers").value.split(",") if pair)
        self._pacer = Pacer(settings.sim, {node: device for node, _, device in pairs})

    def _own_the_clock(self) -> None:
        self.advertise(topics.CLOCK, topics.MEASURED_JS)
        self._gate = ArmGate(self, lambda setpoint: self._simulator.command(setpoint))
        self.subscribe(topics.HAND_GOAL, lambda goal: self._simulator.aim_hand(goal))
        self.subscribe(topics.CUE, lambda cue: self._simulator.cue_hand(cue))
        self._pace_wire = Wire(message_class(topics.PACE))
        self._subscribe(topics.PACE, self._on_pace, raw=True)
        self.offer(Trigger, "/sim/pause", lambda _: self._pacer.allow(0))
        self.offer(Trigger, "/sim/resume", lambda _: self._pacer.allow(math.inf))
        self.offer(Step, "/sim/step", lambda request: self._pacer.allow(request.ticks))
        self.offer(Trigger, "/sim/reset", self._want_reset)

    def reset(self) -> None:
        settings, devices = self.settings, self.settings.devices
        simulated = {
            "camera": devices.camera == "sim",
            "oct": devices.oct == "sim",
            "hand_follows": settings.hand_follows,
        }
        self._simulator = Simulator(
            settings.sim,
            self._robot,
            self._tool,
            settings.microscope,
            **simulated,
            stereo=devices.stereo,
            render_pool=RENDER_POOL,
        )
        self._simulator.warm_up()
        self._fault, self._cues = (
            DeviceFault(settings.sim.fault),
            ["begins", "ends"] * bool(settings.sim.fault.duration),
        )
        self._reset_wanted = False

    def now(self) -> float:
        return self._simulator.time

    def health(self) -> Health:
        values = {"time": self.now(), "waiting for": ", ".join(self._pacer.waiting_for)}
        return Health(self._gate.fault if self._gate else "", values=values)

    def close(self) -> None:
        super().close()
        if self._emulator is not None:
            self._emulator.close()

    def _want_reset(self, _: Message) -> None:
        self._reset_wanted = True

    def _on_pace(self, data: bytes) -> None:
        message = self._pace_wire.unpack(data)
        name, stamp = message.frame_id, fields.seconds(message.stamp)
        if name in ("camera", "oct"):
            self._pacer.note_played(name, stamp)
        else:
            self._pacer.acknowledge(name, stamp)

    def attend(self) -> float:
        if self.settings.devices.arm != "sim":
            return math.inf
        self._go_on()
        self._send_arm()
        return self._pacer.until_tick if self._emulator is None or self._emulator.buffers else TICK

    def _go_on(self) -> None:
        if self._pacer.waiting_for:
            if late := self._pacer.check_timeout():
                self.diagnostics.warn(f"going on without {', '.join(late)}")
        elif self._joints_to_send is not None:
            self._send_arm()
        elif self._reset_wanted:
            self.catch_up()  # The last setpoint is for the old world.
            self.reset()
        elif 0 < self.settings.sim.duration <= self.now():
            self._pacer.expect_played(math.inf)
            self.finished = not self._pacer.waiting_for
        elif (self._emulator is None or self._emulator.buffers) and self._pacer.take_tick():
            self._tick()

    def _tick(self) -> None:
        self.catch_up()
        readings, clock = self._simulator.advance(), SimpleNamespace()
        if self._progress_period.due(self.now()) and self.settings.scenario == "teleop":
            self.get_logger().info(f"{self.now():6.2f} s  running")
        fields.set_time(clock, self.now())
        self.publish_fields(topics.CLOCK, clock=clock)
        self._pacer.expect(TRAILING, self.now())
        self._pacer.expect_played(self.now() - TRAIL)
        self._send_gratings(readings)
        self._joints_to_send = readings.joints
        if not self.lockstep:
            self._send_arm()
        self._send_pictures(readings)
        self._send_arm()
        self._send_truth(readings)
        if self._cues:
            self._announce_fault()

    def _shadow(self, joints: Joints) -> None:
        """A real arm sets the pace. Samples that have waited for more than two ticks are passed over."""
        if joints.stamp >= max(self.now() + TICK, super().now() - 2 * TICK):
            self._send_gratings(readings := self._simulator.advance(joints))
            self._send_pictures(readings)
            self._send_truth(readings)

    def _send_gratings(self, readings: Readings) -> None:
        for batch in self._fault.apply("fbg", readings.wavelengths, self.now()):
            if self._emulator is not None:
                self._emulator.feed(batch)
            elif self.settings.devices.fbg == "sim":
                self.publish(topics.WAVELENGTHS, batch)
            self._pacer.expect("fbg", batch.stamp)

    def _send_pictures(self, readings: Readings) -> None:
        if readings.stereo_tip is not None:
            self.publish(topics.STEREO_TIP, readings.stereo_tip)
        if readings.right_frame is not None:
            publish_frame(self, readings.right_frame, right=True)
        for frame in self._fault.apply("camera", readings.frame, self.now()):
            publish_frame(self, frame)
            self._pacer.expect("camera", frame.stamp)
        for volume in self._fault.apply("oct", readings.volume, self.now()):
            self.publish(topics.OCT_VOLUME, volume)
            self._pacer.expect("oct", volume.stamp)

    def _send_truth(self, readings: Readings) -> None:
        truth = readings.truth
        if readings.true_retina is not None:
            self.publish(topics.TRUE_RETINA, readings.true_retina)
        for burn in readings.burns:
            self.publish(topics.TRUE_BURN, burn)
        if readings.eye is not None:
            self.publish(topics.TRUE_EYE, readings.eye)
        self.publish(topics.TRUE_STATE, truth)
        self.publish(topics.TRUE_TIP, Stamped(truth.stamp, spatial.transform(truth.tip, truth.unbent[:3, :3])))
        self._simulator.render_due_images()

    def _send_arm(self) -> None:
        """Once the pictures have been read. Fusion itself waits for the forces, unless they come by an emulator."""
        if self._joints_to_send is None or self._pacer.awaits(("camera", "oct", *["fbg"] * bool(self._emulator))):
            return
        joints, self._joints_to_send = self._joints_to_send, None
        for sample in self._fault.apply("arm", joints, self.now()):
            self.publish(topics.MEASURED_JS, sample)
            self._pacer.expect("arm", sample.stamp)

    def _announce_fault(self) -> None:
        """`eyecell faults` strikes the nodes on these lines."""
        fault = self.settings.sim.fault
        began = self._fault.began if fault.device else fault.start
        if (time := began if self._cues[0] == "begins" else fault.start + fault.duration) <= self.now():
            self.get_logger().info(f"the fault {self._cues.pop(0)} at {time:.2f} s")
