from functools import partial
from typing import Any, TypeVar

from eyecell.cell.part import Input, Inputs, Part, Service
from eyecell.cell.parts.arm import ArmPart
from eyecell.cell.settings import CellSettings
from eyecell.files.tool import load_tool
from eyecell.geometry import spatial
from eyecell.messages import topics
from eyecell.messages.cameras import LEFT, RIGHT, publish_frame
from eyecell.messages.topics import Topic
from eyecell.robots.catalogue import load_robot
from eyecell.signals import Joints, Stamped
from eyecell.sim.faults import DeviceFault
from eyecell.sim.settings import TICK
from eyecell.sim.simulator import Readings, Simulator

T = TypeVar("T")

SENSOR_TOPICS: dict[str, tuple[Topic[Any], ...]] = {
    "camera": (*LEFT, topics.TRUE_RETINA),
    "oct": (topics.OCT_VOLUME, topics.HEARTBEAT),
    "fbg": (topics.WAVELENGTHS,),
    "stereo": (topics.STEREO_TIP,),
    "wide_camera": (topics.WIDE_IMAGE,),
}


class SimPart(Part):
    """The simulated eye and sensors, around a real arm. That arm's samples set the pace."""

    sections = ("sim", "scenario", "devices", "robot", "tool", "microscope", "wide_camera")
    trigger: Input | None = Input(topics.MEASURED_JS, "follow_real_arm")
    inputs: Inputs = (Input(topics.OCT_AIM, "simulator.aim_oct"), Input(topics.LASER_PULSE, "simulator.fire"))
    gives: tuple[Topic[Any], ...] = (topics.TRUE_STATE, topics.TRUE_TIP, topics.TRUE_EYE, topics.TRUE_BURN)
    services = (Service("/sim/jolt", "simulator.jolt"),)
    in_control_loop, simulated_time = True, "pushed"

    @classmethod
    def variant(cls, settings: CellSettings) -> type[Part]:
        return SimWithArmPart if settings.devices.arm == "sim" else cls

    def prepare(self) -> None:
        self._robot, self._tool = load_robot(self.settings.robot), load_tool(self.settings.tool)
        devices = self.settings.devices
        self.silenced: set[str] = set()
        """The devices whose readings are held back, for a test."""
        self.gives += tuple(topic for name in self.settings.simulated_sensors for topic in SENSOR_TOPICS[name])
        if devices.camera == "sim" and devices.stereo == "detector":
            self.gives += RIGHT

    def reset(self) -> None:
        settings, devices = self.settings, self.settings.devices
        self.fault = DeviceFault(settings.sim.fault)
        self.simulator = Simulator(
            settings.sim,
            self._robot,
            self._tool,
            settings.microscope,
            camera=devices.camera == "sim",
            oct=devices.oct == "sim",
            hand_follows=settings.hand_follows,
            stereo=devices.stereo,
            render_pool=partial(self.host.background_thread, 8),
            wide_camera=settings.wide_camera if topics.WIDE_IMAGE in self.gives else None,
        )

    def warm_up(self) -> None:
        self.simulator.warm_up()

    def follow_real_arm(self, joints: Joints) -> None:
        """Skips a sample that has waited for more than two ticks."""
        if joints.stamp >= max(self.simulator.time + TICK, self.host.now() - 2 * TICK):
            readings = self.simulator.advance(joints)
            self.publish_wavelengths(readings)
            self.publish_images(readings)
            self.end_tick(readings)

    def publish_wavelengths(self, readings: Readings) -> None:
        if topics.WAVELENGTHS in self.gives:
            for batch in self._after_faults("fbg", readings.wavelengths):
                self.publish(topics.WAVELENGTHS, batch)

    def publish_images(self, readings: Readings) -> None:
        if readings.heartbeat is not None and topics.HEARTBEAT in self.gives:
            self.publish(topics.HEARTBEAT, readings.heartbeat)
        if readings.stereo_tip is not None:
            self.publish(topics.STEREO_TIP, readings.stereo_tip)
        if readings.right_frame is not None:
            publish_frame(self.publish, self.settings.microscope, readings.right_frame, right=True)
        for frame in self._after_faults("camera", readings.frame):
            publish_frame(self.publish, self.settings.microscope, frame)
        for volume in self._after_faults("oct", readings.volume):
            self.publish(topics.OCT_VOLUME, volume)
        for pair in self._after_faults("wide_camera", readings.wide_pair):
            self.publish(topics.WIDE_IMAGE, pair)

    def end_tick(self, readings: Readings) -> None:
        """Publishes the truth, and starts to render the images that are due."""
        truth = readings.truth
        if readings.true_retina is not None and "camera" not in self.silenced:
            self.publish(topics.TRUE_RETINA, readings.true_retina)
        for burn in readings.burns:
            self.publish(topics.TRUE_BURN, burn)
        if readings.eye is not None:
            self.publish(topics.TRUE_EYE, readings.eye)
        self.publish(topics.TRUE_STATE, truth)
        self.publish(topics.TRUE_TIP, Stamped(truth.stamp, spatial.transform(truth.tip, truth.unbent[:3, :3])))
        self.simulator.render_due_images(topics.WIDE_IMAGE in self.gives and self.host.has_listeners(topics.WIDE_IMAGE))

    def _after_faults(self, device: str, reading: T | None) -> list[T]:
        return self.fault.apply(device, None if device in self.silenced else reading, self.simulator.time)


class SimWithArmPart(SimPart, ArmPart):
    """Simulates the arm too. Its host advances the simulator, and then has each kind of reading published."""

    trigger = None
    hand_inputs = (Input(topics.HAND_GOAL, "simulator.aim_hand"), Input(topics.CUE, "simulator.cue_hand"))
    inputs = (*SimPart.inputs, *ArmPart.inputs, *hand_inputs)
    gives = (*SimPart.gives, *ArmPart.gives)

    def reset(self) -> None:
        SimPart.reset(self)
        ArmPart.reset(self)

    def move(self, setpoint: Joints) -> None:
        self.simulator.command(setpoint)

    def publish_joints(self, joints: Joints) -> None:
        for sample in self._after_faults("arm", joints):
            self.publish(topics.MEASURED_JS, sample)
