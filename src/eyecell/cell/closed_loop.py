"""The cell's cores wired together in one process, without ROS, in the order that lockstep gives the live graph."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from eyecell.cell import CellSettings
from eyecell.cell.run_log import RunLog
from eyecell.cell.scripts import create_script
from eyecell.control.controller import RcmController
from eyecell.core.repeats import FreezeDetector
from eyecell.core.timing import Every
from eyecell.errors import InputError
from eyecell.files.tool import load_tool
from eyecell.force.estimator import ForceEstimator
from eyecell.fusion.tip_fusion import TipFusion
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.oct.tracker import NeedleTracker
from eyecell.procedures.script import Command
from eyecell.robots.catalogue import load_robot
from eyecell.robots.robot import ordered_positions
from eyecell.signals import Joints, OctVolume, ProcedureStatus, Stamped, Wavelengths
from eyecell.sim.faults import DeviceFault
from eyecell.sim.simulator import Readings, Simulator
from eyecell.vision.instruments.tip_follower import TipFollower
from eyecell.vision.slam import VesselSlam
from eyecell.vision.tip_detector import detect_tip, in_focal_plane

T = TypeVar("T")

SOURCES: dict[str, Topic[Any]] = {
    "camera": topics.LEFT_IMAGE,
    "oct": topics.OCT_VOLUME,
    "fbg": topics.WAVELENGTHS,
    "arm": topics.MEASURED_JS,
}


class ClosedLoop:
    """The camera and OCT are simulated unless the settings swap them, and are then silent."""

    def __init__(self, settings: CellSettings) -> None:
        self.robot, tool, devices = load_robot(settings.robot), load_tool(settings.tool), settings.devices
        self.simulator = Simulator(
            settings.sim,
            self.robot,
            tool,
            settings.microscope,
            devices.camera == "sim",
            devices.oct == "sim",
            settings.hand_follows,
            devices.stereo,
        )
        self.warnings: list[str] = []
        self.slam = VesselSlam(settings.vessel_slam, settings.microscope, self.warnings.append)
        self.tracker = NeedleTracker(settings.oct_needle_tracker, tool.needle)
        self.forces = ForceEstimator(settings.force_estimator, tool.fbg)
        self.fusion = TipFusion(settings.tip_fusion, tool.shaft, settings.microscope.camera_pose())
        reject_frozen = devices.reject_frozen or bool(settings.chosen_scenario.steers_by)
        self.controller = RcmController(settings.rcm_controller, self.robot, reject_frozen)
        self._repeats = {device: FreezeDetector(reject_frozen) for device in SOURCES}
        self.script = create_script(settings)
        self._settings, self._plan = settings, self.script.plan
        self._map_period, self._tips = Every(1.0), TipFollower(settings.tip_detector, steering=True)
        self.silenced: set[str] = set()
        """The devices whose readings are withheld: `camera`, `oct` or `fbg`."""
        self.fault = DeviceFault(settings.sim.fault)
        self.log: list[tuple[Topic[Any], Any]] = []
        self._status = ProcedureStatus(0.0, self.script.name, "prepare", False, "", np.full(3, np.nan), np.nan)

    def run(self) -> RunLog:
        self.run_until("")
        return RunLog(self.log)

    def run_until(self, phase: str) -> ProcedureStatus:
        """Returns the procedure's status on reaching `phase` or its end."""
        while not ((status := self.tick()).finished or status.phase == phase):
            pass
        return status

    def tick(self) -> ProcedureStatus:
        """Returns the procedure's newest status."""
        readings = self.simulator.advance()
        self.simulator.render_due_images()
        self._estimate(readings)
        self._deliver("arm", readings.joints, self._control)
        self.controller.check_joint_timeout(self.simulator.time)
        self.log += [(topics.TRUE_STATE, readings.truth), (topics.TRUE_EYE, readings.eye)]
        self.log += [(topics.TRUE_BURN, burn) for burn in readings.burns]
        return self._status

    def _deliver(self, device: str, reading: T | None, handle: Callable[[T], None]) -> None:
        for delivered in self.fault.apply(device, None if device in self.silenced else reading, self.simulator.time):
            try:
                handle(delivered)
            except InputError as error:
                self.warnings.append(f"dropped a message on {SOURCES[device].name}: {error}")

    def _control(self, joints: Joints) -> None:
        now, situation = joints.stamp, self.script.situation
        step = self.controller.update(joints, self.simulator.time)
        situation.add_control(step.status)
        self.log.append((topics.CONTROL_STATUS, step.status))
        if step.setpoint is not None:
            self.simulator.command(step.setpoint)
        if step.pivot is not None:
            pivot = Stamped(now, step.pivot)
            situation.add_pivot(pivot)
            self.fusion.add_pivot(pivot)
            self.log.append((topics.PIVOT, pivot))
        tip = self.fusion.update(Stamped(now, self.robot.tool_pose(ordered_positions(self.robot, joints))))
        self.controller.surroundings.add_tip(tip)
        command, self._status = self.script.update(tip)
        self.controller.procedure_watchdog.add(self._status)
        if command is not None:
            self._send(command, now)
        if (aim := self.script.oct_aim()) is not None:
            self.simulator.aim_oct(Stamped(now, aim))
        self.log += [(topics.TIP_STATE, tip), (topics.PROCEDURE_STATUS, self._status)]
        if self.script.plan is not self._plan:
            self._plan = self.script.plan
            self.log.append((topics.PLAN, self._plan))

    def _send(self, command: Command, now: float) -> None:
        if command.state:
            self.controller.command_state(Stamped(now, command.state))
        if command.mode:
            self.controller.command_mode(Stamped(now, command.mode))
        if command.fixture is not None:
            self.controller.set_fixture(command.fixture)
        if command.cue is not None:
            self.simulator.cue_hand(Stamped(now, command.cue))
        if command.pulse:
            self.simulator.fire(Stamped(now, command.pulse))
        if command.velocity is not None:
            self.controller.servo(Stamped(now, command.twist))

    def _estimate(self, readings: Readings) -> None:
        self._deliver("fbg", readings.wavelengths, self._feel)
        if point := self._stereo_tip(readings):
            self.fusion.add_stereo(point)
            self.log.append((topics.STEREO_TIP, point))
        self._deliver("camera", readings.frame, self._look)
        if readings.true_retina is not None and "camera" not in self.silenced:
            self.log.append((topics.TRUE_RETINA, readings.true_retina))
        self._deliver("oct", readings.volume, self._scan)

    def _feel(self, batch: Wavelengths) -> None:
        self._repeats["fbg"].check(batch.values[-1])
        forces = self.forces.update(batch)
        self.fusion.add_forces(forces)
        self.controller.surroundings.add_forces(forces)
        self.log.append((topics.FORCES, forces))

    def _scan(self, volume: OctVolume) -> None:
        self._repeats["oct"].check(volume.voxels)
        needle = self.tracker.update(volume)
        self.script.situation.add_needle(needle)
        self.controller.surroundings.add_needle(needle)
        self.fusion.add_needle(needle)
        self.log.append((topics.OCT_NEEDLE, needle))

    def _look(self, frame: Stamped[Array]) -> None:
        self._repeats["camera"].check(frame.value)
        situation, settings, retina = self.script.situation, self._settings, self.slam.update(frame)
        situation.add_retina(retina)
        self.log.append((topics.RETINA_POSE, retina))
        if retina.tracking and self.script.wants_map and self._map_period.due(frame.stamp):
            situation.add_map(self.slam.vessel_map(frame.stamp))
            situation.add_vessels(self.slam.centrelines(frame.stamp))
        if situation.site is not None and self._tips.is_due(frame.stamp) and (tip := self._tips.update(frame)):
            situation.add_sighting(Stamped(frame.stamp, in_focal_plane(tip.pixel, frame.value, settings.microscope)))

    def _stereo_tip(self, readings: Readings) -> Stamped[Array] | None:
        left, right, microscope = readings.frame, readings.right_frame, self._settings.microscope
        if left is None or right is None or "camera" in self.silenced:
            return readings.stereo_tip
        height, width = left.value.shape[:2]
        cameras = microscope.projection(width, height), microscope.projection(width, height, right=True)
        tip = detect_tip(left.value, right.value, cameras, self._settings.tip_detector)
        return None if tip is None else Stamped(left.stamp, tip)
