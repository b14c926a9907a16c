"""The world and its devices, tick by tick."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from eyecell.core.timing import Inbox
from eyecell.errors import InputError
from eyecell.files.tool import Tool
from eyecell.geometry import spatial
from eyecell.geometry.microscope import Microscope
from eyecell.geometry.shaft import line_of
from eyecell.geometry.spatial import Array
from eyecell.geometry.wide_camera import WideCamera
from eyecell.robots.robot import Robot, ordered_positions
from eyecell.signals import Joints, OctVolume, RetinaPose, Stamped, Truth, Wavelengths
from eyecell.sim.driven_arms import HandheldArm
from eyecell.sim.sensors.fbg import SimulatedGratings
from eyecell.sim.sensors.microscope import SimulatedMicroscope
from eyecell.sim.sensors.monitor import SimulatedMonitor
from eyecell.sim.sensors.oct import SimulatedOct
from eyecell.sim.sensors.shutter import Shutter
from eyecell.sim.sensors.stereo import LATENCY as STEREO_LATENCY
from eyecell.sim.sensors.stereo import SimulatedStereo
from eyecell.sim.sensors.wide_camera import LATENCY as WIDE_LATENCY
from eyecell.sim.sensors.wide_camera import RATE as WIDE_RATE
from eyecell.sim.sensors.wide_camera import SimulatedWideCamera
from eyecell.sim.settings import TICK, SimSettings
from eyecell.sim.world import Scene, World

CAMERA_LATENCY = 0.02
OCT_LATENCY = 0.05
STALE = 0.25
"""Age above which the arm rejects a setpoint, s."""


@dataclass(frozen=True)
class Readings:
    """What the devices deliver in one tick. Images are older than the tick by their latency."""

    truth: Truth
    joints: Joints
    wavelengths: Wavelengths
    frame: Stamped[Array] | None
    true_retina: RetinaPose | None
    volume: OctVolume | None
    right_frame: Stamped[Array] | None = None
    stereo_tip: Stamped[Array] | None = None
    eye: Stamped[Array] | None = None
    """world_from_eye."""
    burns: tuple[Stamped[Array], ...] = ()
    """Positions of this tick's laser burns, in the eye's frame."""
    wide_pair: Stamped[Array] | None = None
    heartbeat: Stamped[None] | None = None


class Simulator:
    """Call `advance`, then `render_due_images`. They are separate so that the readings can be published first."""

    def __init__(
        self,
        settings: SimSettings,
        robot: Robot,
        tool: Tool,
        microscope: Microscope,
        camera: bool = True,
        oct: bool = True,
        hand_follows: bool = False,
        stereo: str = "off",
        render_pool: Callable[[], Executor | None] | None = None,
        wide_camera: WideCamera | None = None,
    ) -> None:
        """`render_pool` creates an executor that renders one device's pictures during their latency."""
        # A random generator for each part, so that swapping one device leaves the others' noise as it was.
        world, encoders, gratings, frames, scans, points, pairs, beats = np.random.default_rng(settings.seed).spawn(8)
        self._robot, self._encoder_rng, self._image_rngs = robot, encoders, (frames, scans)
        self._world = World(settings, robot, tool, world, hand_follows)
        self._gratings = SimulatedGratings(tool.fbg, gratings)
        diameters, truth = self._world.diameters, (self._world.eye.anatomy, settings.errors)
        self._microscope = (
            SimulatedMicroscope(settings.camera, microscope, diameters, frames, *truth) if camera else None
        )
        self._oct = SimulatedOct(diameters, scans, settings=settings.oct, errors=settings.errors) if oct else None
        dropout, new_thread = settings.dropout, render_pool or (lambda: None)
        self._frames = Shutter[Any](settings.camera.rate, CAMERA_LATENCY, dropout, frames, new_thread())
        self._volumes = Shutter[OctVolume](settings.oct_rate, OCT_LATENCY, dropout, scans, new_thread())
        self._lockstep = settings.lockstep
        self._render_right = stereo == "detector"
        self._stereo = SimulatedStereo(settings.stereo, microscope.camera_pose(), points) if stereo == "sim" else None
        self._points = Shutter[Stamped[Array] | None](settings.stereo.rate, STEREO_LATENCY, dropout, points)
        self._wide_camera = SimulatedWideCamera(settings, wide_camera, diameters, pairs) if wide_camera else None
        self._pairs = Shutter[Stamped[Array]](WIDE_RATE, WIDE_LATENCY, dropout, pairs)
        self._monitor = SimulatedMonitor(beats) if settings.monitor else None
        self._aims: Inbox[Array] = Inbox()
        self._cues: Inbox[Array] = Inbox()
        self._pulses: Inbox[float] = Inbox()
        self._ticks = 0
        self._scene: Scene = self._world.advance(0.0)

    @property
    def time(self) -> float:
        return self._ticks / round(1 / TICK)

    def command(self, setpoint: Joints) -> None:
        if 0 < setpoint.stamp < self.time - STALE:
            raise InputError(f"the setpoint is {self.time - setpoint.stamp:.1f} s old")
        self._world.arm.command(ordered_positions(self._robot, setpoint))

    def aim_oct(self, aim: Stamped[Array]) -> None:
        if np.isfinite(aim.value).all():
            self._aims.put(aim.stamp, aim.value)

    def aim_hand(self, goal: Stamped[Array]) -> None:
        """Sets the pose to which the simulated hand moves the unaided tip and shaft."""
        if not isinstance(self._world.arm, HandheldArm):
            raise InputError("only Micron is held by a simulated hand")
        if not (np.abs(goal.value) < 1.001).all():
            raise InputError("the hand's goal is not finite or is absurdly far")
        self._world.arm.aim_hand(line_of(goal.value))

    def cue_hand(self, cue: Stamped[Array]) -> None:
        if isinstance(self._world.arm, HandheldArm) and (np.abs(cue.value) < 1.001).all():
            self._cues.put(cue.stamp, cue.value)

    def fire(self, pulse: Stamped[float]) -> None:
        self._pulses.put(pulse.stamp, pulse.value)

    def jolt(self) -> None:
        """Makes the eye move suddenly."""
        self._world.eye.jolt()

    def hand_error(self, times: Array) -> Array:
        """Returns the unaided tip's error at these times, for scoring. It is 0 for a robot that is not handheld."""
        arm = self._world.arm
        return arm.error_at(times) if isinstance(arm, HandheldArm) else np.zeros((len(times), 3))

    def tissue_at(self, pixels: Array, eye: Array) -> Array:
        """Returns x and y in the eye's frame of the left image's `pixels` for the eye pose `eye`, for scoring."""
        if self._microscope is None:
            raise InputError("the camera is not simulated")
        return self._microscope.tissue_at(pixels, replace(self._scene.eye, pose=eye))

    def true_limbus(self) -> Array:
        """Returns the centre of the limbus in `world`, m, for scoring."""
        if self._wide_camera is None:
            raise InputError("the wide camera is not simulated")
        return self._wide_camera.true_limbus(self._scene)

    def advance(self, real_arm: Joints | None = None) -> Readings:
        """Runs one tick and returns its readings. With `real_arm`, the world uses that sample's joints and time."""
        self._ticks = self._ticks + 1 if real_arm is None else max(int(real_arm.stamp / TICK), self._ticks + 1)
        time = self.time
        for _, cue in self._cues.take(time):
            self._world.arm.cue_hand(line_of(cue))  # type: ignore[union-attr]
        self._scene = self._world.advance(time, None if real_arm is None else ordered_positions(self._robot, real_arm))
        joints = Joints(time, self._robot.joint_names, self._world.arm.measure(self._encoder_rng))
        frame, true_retina, right = self._frames.release(time, self._lockstep) or (None, None, None)
        wavelengths = self._gratings.sample(self._scene.truth)
        volume, point = self._volumes.release(time, self._lockstep), self._points.release(time)
        eye, burns = Stamped(time, self._scene.eye.pose), tuple(self._burn() for _ in self._pulses.take(time))
        images, pair = (frame, true_retina, volume, right), self._pairs.release(time)
        beat = self._monitor.sample(time, self._world.eye.next_pulse(time)) if self._monitor else None
        return Readings(self._scene.truth, joints, wavelengths, *images, point, eye, burns, pair, beat)

    def _burn(self) -> Stamped[Array]:
        place = spatial.apply(spatial.invert(self._scene.eye.pose), self._scene.beam_spot)
        if self._microscope:
            self._frames.wait_until_rendered()
            self._microscope.burn(place)
        return Stamped(self.time, place)

    def render_due_images(self, wide: bool = True) -> None:
        """Starts rendering the pictures that are due in this tick. Without `wide` it skips the wide camera's."""
        time, scene = self.time, self._scene
        if self._wide_camera and self._pairs.is_due(time) and wide:
            self._pairs.hold(time, Stamped(time, self._wide_camera.render(scene)))
        if self._microscope and self._frames.is_due(time):
            self._frames.submit(time, partial(self._render_frames, self._microscope, time, scene))
        if self._stereo and self._points.is_due(time):
            self._points.hold(time, self._stereo.measure(scene.truth))
        if self._oct:
            for _, aim in self._aims.take(time):
                self._oct.aim(aim)
            if self._volumes.is_due(time):
                self._volumes.submit(time, partial(self._oct.render, scene, self._oct.window))

    def warm_up(self) -> None:
        """Compiles the kernels, or loads them from the cache, so that the first pictures are not late."""
        for device, rng in zip((self._microscope, self._oct), self._image_rngs, strict=True):
            state = rng.bit_generator.state
            if device:
                device.render(self._scene)
            rng.bit_generator.state = state
        if self._wide_camera:
            self._wide_camera.render(self._scene)

    def _render_frames(
        self, microscope: SimulatedMicroscope, time: float, scene: Scene
    ) -> tuple[Stamped[Array], RetinaPose, Stamped[Array] | None]:
        frame = Stamped(time, microscope.render(scene))
        right = Stamped(time, microscope.render(scene, right=True)) if self._render_right else None
        return frame, microscope.true_pose(time, scene.eye), right
