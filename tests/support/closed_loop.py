"""The cell's cores wired together in one process, in the order that lockstep gives the live graph."""

from eyecell.control.controller import RcmController
from eyecell.force.estimator import ForceEstimator
from eyecell.fusion.tip_fusion import TipFusion
from eyecell.messages import topics
from eyecell.oct.tracker import NeedleTracker
from eyecell.procedures.injection import Injection
from eyecell.robots.catalogue import load_robot
from eyecell.signals import Stamped
from eyecell.sim.simulator import Simulator
from eyecell.tool import load_tool
from eyecell.vision.slam import VesselSlam


class ClosedLoop:
    """`silenced` holds the devices whose readings are withheld. `log` holds (topic, value) pairs."""

    def __init__(self, settings):
        self.robot, tool = load_robot(settings.robot), load_tool(settings.tool)
        self.simulator = Simulator(settings.sim, self.robot, tool, settings.microscope)
        self.slam = VesselSlam(settings.vessel_slam, settings.microscope)
        self.tracker = NeedleTracker(settings.oct_needle_tracker, tool.needle)
        self.forces = ForceEstimator(settings.force_estimator, tool.fbg)
        self.fusion = TipFusion(settings.tip_fusion, tool.shaft)
        self.controller = RcmController(settings.rcm_controller, self.robot)
        self.script = Injection(settings.procedure)
        self.silenced = set()
        self.log = []

    def run_until(self, phase):
        """Returns the procedure's status on reaching `phase` or its end."""
        while not ((status := self.tick()).finished or status.phase == phase):
            pass
        return status

    def tick(self):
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
        command, status = self.script.update(tip)
        if command is not None:
            self._send(command, now)
        if (aim := self.script.oct_aim()) is not None:
            self.simulator.aim_oct(Stamped(now, aim))
        self.log += [(topics.TRUE_STATE, readings.truth), (topics.TIP_STATE, tip), (topics.PROCEDURE_STATUS, status)]
        return status

    def _send(self, command, now):
        if command.state:
            self.controller.command_state(Stamped(now, command.state))
        if command.mode:
            self.controller.command_mode(Stamped(now, command.mode))
        self.controller.servo(Stamped(now, command.twist))

    def _estimate(self, readings):
        if "fbg" not in self.silenced:
            self.fusion.add_forces(self.forces.update(readings.wavelengths))
        if readings.frame is not None and "camera" not in self.silenced:
            retina = self.slam.update(readings.frame)
            self.script.situation.add_retina(retina)
            self.log += [(topics.RETINA_POSE, retina), (topics.TRUE_RETINA, readings.true_retina)]
        if readings.volume is not None and "oct" not in self.silenced:
            needle = self.tracker.update(readings.volume)
            self.script.situation.add_needle(needle)
            self.log.append((topics.OCT_NEEDLE, needle))
