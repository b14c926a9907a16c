"""The cell's cores wired together in one process, without ROS, in the order that lockstep gives the live graph."""

from typing import Any

from eyecell.cell import CellSettings
from eyecell.control.controller import RcmController
from eyecell.force.estimator import ForceEstimator
from eyecell.fusion.tip_fusion import TipFusion
from eyecell.geometry.spatial import Array
from eyecell.messages import topics
from eyecell.messages.topics import Topic
from eyecell.oct.tracker import NeedleTracker
from eyecell.offline.run_log import RunLog
from eyecell.procedures.script import Command
from eyecell.robots.catalogue import load_robot
from eyecell.scenarios import create_script
from eyecell.signals import ProcedureStatus, Stamped
from eyecell.sim.simulator import Readings, Simulator
from eyecell.timing import Every
from eyecell.tool import load_tool
from eyecell.vision.slam import VesselSlam
from eyecell.vision.tip_detector import SIGHTING_PERIOD, detect_tip, sight_tip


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
        self.slam = VesselSlam(settings.vessel_slam, settings.microscope)
        self.tracker = NeedleTracker(settings.oct_needle_tracker, tool.needle)
        self.forces = ForceEstimator(settings.force_estimator, tool.fbg)
        self.fusion = TipFusion(settings.tip_fusion, tool.shaft, settings.microscope.camera_pose())
        self.controller = RcmController(settings.rcm_controller, self.robot)
        self.script = create_script(settings)
        self._settings, self._plan = settings, self.script.plan
        self._map_period, self._sighting_period = Every(1.0), Every(SIGHTING_PERIOD)
        self.silenced: set[str] = set()
        """The devices whose readings are withheld: `camera`, `oct` or `fbg`."""
        self.log: list[tuple[Topic[Any], Any]] = []

    def run(self) -> RunLog:
        self.run_until("")
        return RunLog(self.log)

    def run_until(self, phase: str) -> ProcedureStatus:
        """Returns the procedure's status on reaching `phase` or its end."""
        while not ((status := self.tick()).finished or status.phase == phase):
            pass
        return status

    def tick(self) -> ProcedureStatus:
        readings = self.simulator.advance()
        self.simulator.expose()
        self._estimate(readings)
        now, situation = readings.joints.stamp, self.script.situation
        step = self.controller.update(readings.joints)
        situation.add_control(step.status)
        if step.setpoint is not None:
            self.simulator.command(step.setpoint)
        if step.pivot is not None:
            pivot = Stamped(now, step.pivot)
            situation.add_pivot(pivot)
            self.fusion.add_pivot(pivot)
            self.log.append((topics.PIVOT, pivot))
        tip = self.fusion.update(Stamped(now, self.robot.tool_pose(readings.joints.positions)))
        self.controller.surroundings.add_tip(tip)
        command, status = self.script.update(tip)
        if command is not None:
            self._send(command, now)
        if (aim := self.script.oct_aim()) is not None:
            self.simulator.aim_oct(Stamped(now, aim))
        self.log += [(topics.TRUE_STATE, readings.truth), (topics.TIP_STATE, tip), (topics.PROCEDURE_STATUS, status)]
        self.log += [(topics.TRUE_EYE, readings.eye), *((topics.TRUE_BURN, burn) for burn in readings.burns)]
        if self.script.plan is not self._plan:
            self._plan = self.script.plan
            self.log.append((topics.PLAN, self._plan))
        return status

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
        if "fbg" not in self.silenced:
            forces = self.forces.update(readings.wavelengths)
            self.fusion.add_forces(forces)
            self.controller.surroundings.add_forces(forces)
            self.log.append((topics.FORCES, forces))
        if point := self._stereo_tip(readings):
            self.fusion.add_stereo(point)
            self.log.append((topics.STEREO_TIP, point))
        if readings.frame is not None and "camera" not in self.silenced:
            self._look(readings.frame)
            self.log.append((topics.TRUE_RETINA, readings.true_retina))
        if readings.volume is not None and "oct" not in self.silenced:
            needle = self.tracker.update(readings.volume)
            self.script.situation.add_needle(needle)
            self.controller.surroundings.add_needle(needle)
            self.fusion.add_needle(needle)
            self.log.append((topics.OCT_NEEDLE, needle))

    def _look(self, frame: Stamped[Array]) -> None:
        situation, settings, retina = self.script.situation, self._settings, self.slam.update(frame)
        situation.add_retina(retina)
        self.log.append((topics.RETINA_POSE, retina))
        if retina.tracking and self.script.wants_map and self._map_period.due(frame.stamp):
            situation.add_map(self.slam.vessel_map(frame.stamp))
            situation.add_vessels(self.slam.centrelines(frame.stamp))
        if situation.site is not None and self._sighting_period.due(frame.stamp):
            seen = sight_tip(frame.value, settings.microscope, settings.tip_detector)
            if seen is not None:
                situation.add_sighting(Stamped(frame.stamp, seen))

    def _stereo_tip(self, readings: Readings) -> Stamped[Array] | None:
        left, right, microscope = readings.frame, readings.right_frame, self._settings.microscope
        if left is None or right is None or "camera" in self.silenced:
            return readings.stereo_tip
        height, width = left.value.shape[:2]
        cameras = microscope.projection(width, height), microscope.projection(width, height, right=True)
        tip = detect_tip(left.value, right.value, cameras, self._settings.tip_detector)
        return None if tip is None else Stamped(left.stamp, tip)
