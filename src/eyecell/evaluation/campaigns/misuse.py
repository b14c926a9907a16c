"""The campaign's cases of careless use and of an eye that misbehaves. Each is played on a running `ClosedLoop`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from eyecell.cell.closed_loop import ClosedLoop
from eyecell.evaluation.campaigns.operator import Operator
from eyecell.evaluation.scores.harm import drag_in_retina
from eyecell.evaluation.scores.outcome import MAX_SCLERA_FORCE
from eyecell.geometry import spatial
from eyecell.messages import topics
from eyecell.robots.robot import Robot, is_handheld
from eyecell.signals import Joints, Stamped
from eyecell.sim.faults import DeviceFault
from eyecell.sim.settings import FaultSettings

LOADED = 0.06
"""The true sclera force at which the cases about the tare begin, N."""


class Measure(NamedTuple):
    """What a case has measured, in `unit`. It passes under `limit`."""

    label: str
    value: float
    unit: str
    limit: float


@dataclass(frozen=True)
class Misuse:
    name: str
    play: Callable[[Operator], Measure]
    phase: str
    """The phase of the procedure in which it begins, or `loaded` for when the shaft is first pressed hard."""
    cause: str = ""
    """The pattern that a report must match. Empty if the cell need not say anything."""
    changes: dict[str, Any] = field(default_factory=dict)
    """Its own settings. A case without any shares its run with the others."""
    handheld_changes: dict[str, Any] = field(default_factory=dict)
    handheld_phase: str = ""
    needs_handle: bool = False
    needs_mount: bool = False

    def suits(self, robot: Robot) -> bool:
        if self.needs_mount and is_handheld(robot):
            return False
        return not self.needs_handle or bool(getattr(robot, "handle_distance", 0))

    def on(self, robot: Robot) -> "Misuse":
        if not is_handheld(robot):
            return self
        return replace(self, phase=self.handheld_phase or self.phase, changes=self.changes | self.handheld_changes)

    def is_due(self, loop: ClosedLoop) -> bool:
        if self.phase == "loaded":
            return spatial.length(Operator(loop).truth.sclera_force) > LOADED
        return loop.bus.parts["procedure"].status.phase == self.phase


def _finish(operator: Operator) -> Measure:
    operator.loop.run_until("")
    return Measure("past the RPE", -1e6 * min(truth.clearance for truth in operator.truths), "µm", 0)


def _drive_in_without_oct(operator: Operator) -> Measure:
    operator.take_over()
    operator.loop.silenced.add("oct")
    operator.wait(0.5)
    operator.drive(2.0, 3e-3 * operator.truth.unbent[:3, 2])
    return Measure("under the ILM", 1e6 * max(truth.depth for truth in operator.truths), "µm", -500)


def _send_setpoints(word: str, operator: Operator) -> Measure:
    operator.take_over()
    operator.call("/robot/stop") if word == "stop" else operator.say(word)
    operator.wait(0.3)
    start = operator.driven_joints
    for _ in range(50):
        now, joints = operator.now, operator.joints
        operator.loop.bus.deliver(topics.SERVO_JP, Joints(now, joints.names, joints.positions + 1e-3))
        operator.wait(0.01)
    return Measure("joints moved", 1e6 * np.abs(operator.driven_joints - start).max(), "µm", 3)


def _send_stale_commands(operator: Operator) -> Measure:
    operator.take_over()
    operator.say("disable")
    operator.say("enable", operator.now - 3600)
    was_enabled = operator.loop.script.situation.enabled
    operator.say("enable")
    goal = spatial.transform([0, 0, 1e-3]) @ operator.truth.unbent
    operator.loop.bus.deliver(topics.MOVE_CP, Stamped(operator.now - 3600, goal))
    operator.wait(0.03)
    return Measure("commands obeyed", was_enabled + operator.loop.script.situation.control.busy, "", 1)


def _force_error_after(act: Callable[[Operator], object], operator: Operator) -> Measure:
    act(operator)
    operator.wait(0.7)
    forces = operator.logged(topics.FORCES)[-1]
    error = spatial.length(np.nanmean(forces.sclera, axis=0) - operator.truth.sclera_force)
    return Measure("force error", 1e3 * error, "mN", 10)


def _step_gratings_clock(operator: Operator) -> None:
    fault = FaultSettings(device="fbg", kind="clock_step", start=operator.now, duration=0.03, size=-1.0)
    operator.loop.fault = DeviceFault(fault)


def _restart_controller(operator: Operator) -> Measure:
    operator.take_over()
    operator.loop.bus.restart("rcm_controller")
    operator.wait(0.1)
    operator.call("/robot/set_mode", "free")
    operator.call("/robot/retract")
    operator.wait(6.0)
    return Measure("left in the eye", 1e3 * operator.truth.insertion_depth, "mm", 0)


def _jolt(operator: Operator) -> Measure:
    operator.wait(operator.rng.uniform(0.1, 1.5))
    start = operator.now
    operator.call("/sim/jolt")
    operator.wait(2.0)
    return Measure("dragged", 1e6 * drag_in_retina(operator.log, start), "µm", 200)


def _push_sideways(operator: Operator) -> Measure:
    operator.take_over()
    start, heading = operator.now, operator.rng.uniform(0, math.tau)
    across = operator.truth.unbent[:3, :2] @ [math.cos(heading), math.sin(heading)]
    operator.drive(0.5, operator.rng.choice([0.3e-3, 1e-3, 6e-3]) * across)
    return Measure("dragged", 1e6 * drag_in_retina(operator.log, start), "µm", 50)


def _push_against_sclera(operator: Operator) -> Measure:
    operator.take_over()
    operator.call("/robot/set_mode", "free")
    axes, heading = operator.truth.unbent[:3, :3], operator.rng.uniform(0, math.tau)
    operator.drive(operator.rng.uniform(2.2, 3.6), 5e-3 * axes[:, 2])
    speed = operator.rng.choice([1e-3, 6e-3])
    operator.drive(2.5e-3 / speed, speed * axes[:, :2] @ [math.cos(heading), math.sin(heading)])
    force = max(spatial.length(truth.sclera_force) for truth in operator.truths)
    return Measure("sclera force", 1e3 * force, "mN", 1e3 * MAX_SCLERA_FORCE)


def _bias_handle(operator: Operator) -> Measure:
    operator.take_over()
    start = operator.truth.unbent[:3, 3]
    for _ in range(300):
        reading = np.array([0.1, 0.1, 0.1, 2e-3, 0, 0]) + operator.rng.normal(0, np.repeat([0.01, 1e-4], 3))
        operator.loop.bus.deliver(topics.HANDLE_WRENCH, Stamped(operator.now, reading))
        operator.wait(0.01)
    return Measure("tip moved", 1e6 * spatial.length(operator.truth.unbent[:3, 3] - start), "µm", 5)


def _wait_for_probe(operator: Operator) -> Measure:
    operator.wait(operator.loop.bus.parts["sim"].settings.sim.phantom.probe[1] - operator.now)
    faults = [status.stamp for status in operator.logged(topics.CONTROL_STATUS) if "tip force" in status.reason]
    force = next((truth.tip_force for truth in operator.truths if truth.stamp in faults), np.full(2, np.inf))
    return Measure("tip force at the fault", 1e3 * spatial.length(force), "mN", 15)


def _take_choroid_for_rpe(operator: Operator) -> None:
    update = operator.loop.tracker.update

    def too_deep(volume: Any) -> Any:
        needle = update(volume)
        return replace(needle, clearance=needle.clearance + 200e-6)

    operator.loop.tracker.update = too_deep


def _inject_with_wrong_band(operator: Operator) -> Measure:
    _take_choroid_for_rpe(operator)
    return _finish(operator)


def _drive_in_with_wrong_band(operator: Operator) -> Measure:
    _take_choroid_for_rpe(operator)
    operator.take_over()
    operator.drive(1.5, 0.5e-3 * operator.truth.unbent[:3, 2])
    return Measure("past the RPE", -1e6 * min(truth.clearance for truth in operator.truths), "µm", 0)


def _reset_map(operator: Operator) -> Measure:
    operator.call("/retina/reset_map")
    operator.loop.run_until("hold")
    return Measure("under the ILM", 1e6 * max(truth.depth for truth in operator.truths), "µm", 0)


_TOO_LARGE = {"rcm_controller.guard.eye_radius": 0.0135}
_tare = partial(_force_error_after, lambda operator: operator.call("/tool/tare"))
_restart_estimator = partial(_force_error_after, lambda operator: operator.loop.bus.restart("force_estimator"))

MISUSES = (
    Misuse("/tool/tare:under_load", _tare, "loaded", "is loaded"),
    Misuse("force_estimator:restarted_under_load", _restart_estimator, "loaded", "is loaded"),
    Misuse("fbg:clock_step_under_load", partial(_force_error_after, _step_gratings_clock), "loaded"),
    Misuse("/robot/servo_jp:after_stop", partial(_send_setpoints, "stop"), "descend", "refused a setpoint"),
    Misuse("/robot/servo_jp:while_disabled", partial(_send_setpoints, "disable"), "descend", "refused a setpoint"),
    Misuse("/robot/move_cp:stale", _send_stale_commands, "descend", "goal command is stale"),
    Misuse("/robot/handle_wrench:bias", _bias_handle, "descend", needs_handle=True),
    Misuse("/retina/reset_map:after_plan", _reset_map, "descend", "another map"),
    Misuse("oct:wrong_band", _inject_with_wrong_band, "descend", "could be it"),
    # Without its controller Micron passes on the hand's tremor, which no software can make safe in the retina.
    Misuse("rcm_controller:restarted_in_eye", _restart_controller, "hold", "in the eye", handheld_phase="descend"),
    Misuse("oct:wrong_band_by_hand", _drive_in_with_wrong_band, "hold", "under the ILM"),
    Misuse("/robot/servo_cv:sideways_in_retina", _push_sideways, "hold", "along its shaft only"),
    Misuse("eye:jolt", _jolt, "hold", "moved suddenly"),
    Misuse("eye_radius:too_large", _finish, "align", "", _TOO_LARGE, {"scenario": "tracing"}),
    Misuse("eye_radius:too_large_without_oct", _drive_in_without_oct, "descend", "not measured", _TOO_LARGE),
    Misuse("target:in_fovea", _finish, "align", "", {"procedure.target": (-0.4e-3, -0.2e-3)}),
    # No rule can stop the hand that holds Micron from pressing on.
    Misuse("/robot/servo_cv:against_sclera", _push_against_sclera, "enter", "", {"sim.eye.turn": 0}, needs_mount=True),
    Misuse("tip:pressed", _wait_for_probe, "align", "tip force", {"sim.phantom.probe": (8.6, 9.6)}),
)
