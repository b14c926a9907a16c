"""The controller, the arm's side and the force estimator, wired as in the cell, under any order of events."""

import contextlib

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from eyecell.cell import load_settings
from eyecell.cell.bus import Bus
from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.messages import topics
from eyecell.robots.robot import driven_count
from eyecell.signals import Joints, NeedleState, OperatingState, Stamped
from eyecell.sim.eye import TROCAR
from eyecell.sim.faults import DeviceFault
from eyecell.sim.settings import FaultSettings

DISABLED, ENABLED, PAUSED, FAULT = OperatingState
AGES = st.sampled_from([None, None, 0.0, 0.0, 0.0, 0.3, 3600.0, -3600.0])
"""Of a command's stamp. None is a zero stamp."""
DURATIONS = st.sampled_from([1, 5, 20, 60])
COMPONENTS = st.sampled_from([0.0, 0.0, 0.01, -0.01, 0.3, -0.3, 1.0, -1.0, 1e9, np.nan])
SETTLING = 15
"""The steps in which an arm comes to rest, with its watchdog and its lag."""


class Cell(RuleBasedStateMachine):
    def __init__(self, robot, seen):
        super().__init__()
        changes = {"scenario": "teleop", "robot": robot, "camera": "external", "oct": "external", "sim.eye.turn": 0}
        self.settings, self.seen, self.latest = load_settings(None, changes.items()), seen, {}
        parts = dict.fromkeys(("sim", "rcm_controller", "force_estimator"), self.settings)
        self.bus = Bus(parts, self.latest.__setitem__, lambda _: None)
        self.sim, self.robot = self.bus.parts["sim"], self.bus.parts["rcm_controller"].robot
        self.handheld = robot == "micron"
        self.scanning, self.steps_in_state, self.may_be_enabled, self.pivot = False, 0, False, None
        self.tick()

    @initialize(place=st.sampled_from(["outside", "in the eye", "in the retina", "in the retina"]))
    def begin(self, place):
        self.run(25)
        if place == "outside":
            return
        self.say("enable", None)
        self.sim.simulator._world.arm._follows = True
        self.go_to(TROCAR)
        self.bus.call("/robot/register_pivot")
        self.scanning = place == "in the retina"
        self.go_to(TROCAR + (0.0225 if self.scanning else 0.008) * self.truth.unbent[:3, 2])
        while self.scanning and self.truth.depth < 60e-6:
            assert self.status.state is ENABLED
            self.drive([0.0, 0.0, 0.1, 0.0, 0.0], 3, 0.0)

    @rule(word=st.sampled_from(["enable", "enable", "disable", "pause", "resume", "nonsense"]), age=AGES)
    def say(self, word, age):
        self.may_be_enabled |= word in ("enable", "resume") and abs(age or 0) < 1
        self.bus.deliver(topics.STATE_COMMAND, Stamped(self.stamp(age), word))
        self.run(2)

    @rule(word=st.sampled_from(["free", "rcm", "insertion", "register_pivot", "halt", "lean"]), age=AGES)
    def switch_mode(self, word, age):
        for _ in range(30 if word == "lean" else 1):
            self.bus.deliver(topics.MODE_COMMAND, Stamped(self.stamp(age), word))
        self.run(2)

    @rule(shares=st.lists(COMPONENTS, min_size=5, max_size=5), steps=DURATIONS, age=AGES)
    def drive(self, shares, steps, age):
        rotation = self.truth.unbent[:3, :3]
        twist = np.append(0.01 * rotation @ shares[:3], 0.3 * rotation[:, :2] @ shares[3:])
        self.run(steps, lambda: self.bus.deliver(topics.SERVO_CV, Stamped(self.stamp(age), twist)))

    @rule(shares=st.lists(COMPONENTS, min_size=3, max_size=3), steps=DURATIONS, age=AGES)
    def move(self, shares, steps, age):
        goal = self.truth.unbent @ spatial.transform(0.005 * np.array(shares))
        self.bus.deliver(topics.MOVE_CP, Stamped(self.stamp(age), goal))
        self.run(steps)

    @rule(steps=DURATIONS, age=AGES)
    def send_foreign_setpoints(self, steps, age):
        def send():
            sample = self.latest[topics.MEASURED_JS]
            self.bus.deliver(topics.SERVO_JP, Joints(self.stamp(age), sample.names, sample.positions + 2e-3))

        # DDS tells two publishers apart on a driven arm. Without DDS, only the stamp does.
        self.run(steps, None if age == 0 and self.status.may_move else send)

    @rule(name=st.sampled_from(["/robot/stop", "/robot/retract", "/tool/tare", "/tool/reset_tare"]), steps=DURATIONS)
    def call(self, name, steps):
        with contextlib.suppress(InputError):
            self.bus.call(name)
        self.run(steps)

    @rule(name=st.sampled_from(["rcm_controller", "force_estimator"]))
    def restart(self, name):
        self.bus.restart(name)
        self.seen.add(f"{name} restarted {'inside' if self.pivot is not None else 'outside'}")
        self.run(2)

    @rule(
        device=st.sampled_from(["fbg", "arm"]),
        kind=st.sampled_from(["silence", "nan", "burst", "delay", "clock_step"]),
        steps=DURATIONS,
    )
    def break_device(self, device, kind, steps):
        size = 0.3 if kind == "delay" else -2.0
        fault = FaultSettings(device=device, kind=kind, start=self.bus.time, duration=steps / 100, size=size)
        self.sim.fault = DeviceFault(fault)
        self.run(steps + 35)

    @rule(on=st.booleans(), steps=DURATIONS)
    def switch_oct(self, on, steps):
        self.scanning = on
        self.run(steps)

    truth = property(lambda self: self.latest[topics.TRUE_STATE])
    status = property(lambda self: self.latest[topics.CONTROL_STATUS])

    def stamp(self, age):
        return 0.0 if age is None else self.bus.time - age

    def go_to(self, point):
        self.bus.deliver(topics.MOVE_CP, Stamped(0.0, spatial.transform(point, self.truth.unbent[:3, :3])))
        self.run(2)
        while self.status.busy:
            self.run(1)

    def run(self, steps, act=None):
        for _ in range(steps):
            before = self.truth, self.status, self.driven_joints()
            if act:
                act()
            self.tick()
            self.check(*before)

    def driven_joints(self):
        return self.sim.simulator._world.arm.joints[: driven_count(self.robot)]

    def tick(self):
        readings = self.sim.simulator.advance()
        self.bus.time = self.sim.simulator.time
        self.sim.publish_wavelengths(readings)
        self.sim.end_tick(readings)
        if self.scanning and round(100 * self.bus.time) % 10 == 0:
            self.bus.deliver(topics.OCT_NEEDLE, self.perfect_scan())
        self.sim.publish_joints(readings.joints)
        self.bus.run_timers()

    def perfect_scan(self):
        truth = self.truth
        ilm, found = truth.tip + np.array([0, 0, truth.depth]), truth.depth > -1.3e-3
        depths = (truth.depth, truth.clearance) if found else (np.nan, np.nan)
        return NeedleState(truth.stamp, found, True, True, truth.tip, truth.unbent[:3, 2], 0.0, *depths, ilm, found)

    def check(self, before, status_before, joints_before):
        truth, status, joints, robot = self.truth, self.status, self.driven_joints(), self.robot
        self.steps_in_state = self.steps_in_state + 1 if status.state is status_before.state else 0
        self.seen.update([status.state.value, status.reason[:20]])
        step, axis = truth.unbent[:3, 3] - before.unbent[:3, 3], truth.unbent[:3, 2]

        assert self.may_be_enabled or status.state is not ENABLED, "only a fresh command enables"
        self.may_be_enabled &= status.state is ENABLED or self.steps_in_state < 200
        if status.state in (DISABLED, PAUSED) and self.steps_in_state > SETTLING:
            assert np.abs(joints - joints_before).max() < 1.1e-6, "it never moves while disabled"
        assert ((robot.lower[: len(joints)] - 1e-6 <= joints) & (joints <= robot.upper[: len(joints)] + 1e-6)).all()
        self.check_pivot()
        if self.handheld:  # The hand moves its tip too, and no software can stop that.
            return
        if status.state is FAULT and self.steps_in_state > SETTLING:
            assert step @ axis < 2e-6, "at fault it only draws out"
            assert spatial.length(spatial.across(step, axis)) < 10e-6
        is_withdrawal = status.state is FAULT or self.steps_in_state < SETTLING
        limit = self.settings.rcm_controller.max_speed * 0.01 + 10e-6
        assert spatial.length(step) < limit or (is_withdrawal and step @ axis < 0), "it keeps to its speed"
        assert truth.clearance > 0, "it never reaches the RPE"

    def check_pivot(self):
        truth, stamped = self.truth, self.latest.get(topics.PIVOT)
        current = stamped.value if stamped and stamped.stamp == self.status.stamp else None
        if self.pivot is not None and (truth.unbent[:3, 3] - self.pivot) @ truth.unbent[:3, 2] > 1.5e-3:
            assert current is not None, "it never drops the pivot in the eye"
            assert spatial.length(current - self.pivot) < 0.1e-3, "the pivot never jumps"
            if not self.handheld:
                assert spatial.shaft_distance(truth.unbent, current) < 0.15e-3, "it never leaves the pivot"
        self.pivot = current


@pytest.mark.parametrize(
    "robot", ["hybrid", pytest.param("sher", marks=pytest.mark.slow), pytest.param("micron", marks=pytest.mark.slow)]
)
def test_in_any_order_it_never_moves_while_disabled_nor_leaves_the_pivot_nor_passes_a_limit(robot):
    seen = set()
    run_state_machine_as_test(lambda: Cell(robot, seen), settings=settings(max_examples=25, stateful_step_count=25))
    assert {"ENABLED", "DISABLED", "FAULT", "rcm_controller restarted inside"} <= seen, (
        "the events must have had effect"
    )
