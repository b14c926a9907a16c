"""Each guard is tripped once, and random commands get past none. The rig's own tests trip the rest."""

import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.geometry.shaft import line_of
from eyecell.signals import Fixture, NeedleState, OperatingState, Stamped, TipState
from support.rig import ROBOTS, Rig

ENABLED, FAULT = OperatingState.ENABLED, OperatingState.FAULT


@pytest.fixture
def rig():
    rig = Rig.at_trocar()
    rig.enter(0.02)
    return rig


def scan(rig, rpe_height, sure=True, sigma=0.0):
    """Lets OCT report, ten times a second, a level RPE at the height `rpe_height()`, 0.3 mm under the ILM."""

    def sense():
        if round(rig.time * 100) % 10 == 0:
            clearance = rig.tip[2] - rpe_height()
            depth = 0.3e-3 - clearance
            heights = depth, clearance, rig.tip + np.array([0, 0, depth]), sure, 0.4e-3
            needle = NeedleState(rig.time, True, not sigma, True, rig.tip, rig.axis, sigma, *heights)
            rig.controller.surroundings.add_needle(needle)

    rig.sense = sense


def test_too_much_sclera_force_latches_and_leaves_only_the_way_out(rig):
    rig.sense = lambda: rig.feel(0.09, 0.09)
    assert rig.run(0.03).status.reason == "the sclera force reached 127 mN"
    assert rig.say("enable").status.state is FAULT
    start, axis = rig.tip, rig.axis
    rig.slide(0.3, 0.003)
    rig.run(0.3, [0, 0.003, 0, 0, 0.1, 0])
    assert rig.tip == pytest.approx(start, abs=2e-6)
    rig.run(0.5, [*(-0.003 * axis + [0, 0.001, 0]), 0, 0.1, 0])
    rig.sense = lambda: rig.feel(0.0)
    rig.run(0.5)
    assert spatial.length(spatial.across(rig.tip - start, axis)) < 5e-6
    assert (rig.tip - start) @ axis < -1.4e-3
    assert rig.status.state is FAULT
    assert rig.say("enable").status.state is ENABLED


@pytest.mark.parametrize(("rate", "earliest", "latest"), [(0.01, 0.118, 0.12), (0.5, 0.108, 0.114)])
def test_a_growing_sclera_force_faults_before_its_limit(rig, rate, earliest, latest):
    force = 0.12 - rate * 0.2
    while rig.status.state is ENABLED:
        force += rate * 0.01
        rig.feel(force)
        rig.run(0.01)
    assert earliest < force < latest


@pytest.mark.parametrize("name", ROBOTS)
def test_the_retract_service_takes_the_needle_out_at_fault(name):
    rig = Rig.at_trocar(name, follows=True)
    with pytest.raises(InputError, match="needs a pivot"):
        rig.controller.retract()
    rig.enter(0.005)
    pivot, axis = rig.steps[-1].pivot, rig.axis
    rig.controller.stop()
    rig.run(0.2)
    rig.controller.retract()
    rig.run(2.5)
    assert rig.tip == pytest.approx(pivot - 1e-3 * axis, abs=4e-4 if name == "micron" else 1e-5)
    assert (rig.status.state, rig.status.busy) == (FAULT, False)


def test_a_stop_also_ends_a_retraction_that_is_still_being_sent(rig):
    rig.slide(0.3, -0.003)
    rig.controller.stop()
    rig.slide(0.1, -0.003)
    stopped = rig.tip
    assert rig.slide(0.5, -0.003).status.reason == "stopped on request"
    assert rig.tip == pytest.approx(stopped, abs=2e-6)
    rig.run(0.2)
    rig.slide(0.5, -0.003)
    assert spatial.length(rig.tip - stopped) > 1e-3


@pytest.mark.parametrize("failure", ["silent", "not finite"])
def test_forces_that_fail_in_the_eye_are_a_fault(rig, failure):
    rig.sense = lambda: rig.feel(0.02)
    rig.run(0.2)
    rig.sense = None if failure == "silent" else lambda: rig.feel(np.nan)
    assert rig.run(0.08).status.state is ENABLED
    assert rig.run(0.04).status.reason.startswith("no forces for 0.1")


def test_a_stale_command_stops_acting(rig):
    rig.slide(0.3, -0.003)
    assert rig.run(0.2).setpoint.positions == pytest.approx(rig.run(0.1).setpoint.positions)


@pytest.mark.parametrize("bend", [0.0, 1e-3])
def test_without_oct_the_bent_tip_stops_short_of_the_eyes_wall(bend):
    rig = Rig.at_trocar(guard={"eye_radius": 0.0098, "min_axial_length": 0.024})
    rig.go_to(rig.tip + 3e-3 * rig.axis)
    rig.enter(0.017)
    offset = np.array([-bend, 0, 0])
    rig.controller.surroundings.add_tip(
        TipState(rig.time, rig.tip + offset, np.eye(3), rig.pose, 0.02, np.zeros(2), 1.0)
    )
    assert "least clearance from the retina" in rig.slide(1.5, 0.006).status.reason
    assert max(spatial.length(tip + offset) for tip in rig.tips[-150:]) == pytest.approx(0.0098 - 0.15e-3, abs=1e-5)
    assert rig.slide(0.2, -0.002).status.reason == ""


def test_under_oct_the_tip_enters_the_retina_but_stops_short_of_the_rpe(rig):
    rig.slide(1.5, 0.006)
    rpe = rig.tip[2] - 0.35e-3
    scan(rig, lambda: rpe)
    assert rig.slide(1, 0.006).status.state is ENABLED
    assert 30e-6 < min(tip[2] for tip in rig.tips) - rpe < 50e-6
    rpe += 30e-6
    assert "µm from the RPE" in rig.run(0.15).status.reason
    assert rig.run(0.1).setpoint is None
    assert rig.tip[2] - rpe > 0.6e-3, "the needle is not left there"


def test_a_needle_of_unmeasured_shape_stops_further_from_the_rpe_by_its_sigma(rig):
    rig.slide(1.5, 0.006)
    rpe = rig.tip[2] - 0.35e-3
    scan(rig, lambda: rpe, sigma=60e-6)
    assert rig.slide(1, 0.006).status.state is ENABLED
    assert 90e-6 < min(tip[2] for tip in rig.tips) - rpe < 110e-6


def test_on_an_unsure_rpe_the_tip_goes_no_deeper_but_may_back_out_and_go_on_once_it_is_sure(rig):
    rig.slide(1.5, 0.006)
    rpe = rig.tip[2] - 0.48e-3
    scan(rig, lambda: rpe)
    rig.slide(0.2, 0.0)
    scan(rig, lambda: rpe, sure=False)
    rig.slide(0.1, 0.0)
    held = rig.tip[2]
    assert rig.slide(0.3, 0.001).status.reason == "OCT is unsure of the RPE under the tip"
    assert rig.tip[2] == pytest.approx(held, abs=2e-6)
    rig.slide(0.1, -0.001)
    assert rig.tip[2] > held + 30e-6
    scan(rig, lambda: rpe)
    assert rig.slide(0.5, 0.001).status.state is ENABLED
    assert rig.tip[2] < held - 200e-6


def test_an_unsure_rpe_stops_the_tip_only_near_the_ilm(rig):
    ilm = rig.tip[2] - 0.8e-3
    scan(rig, lambda: ilm - 0.3e-3, sure=False)
    assert rig.slide(1.5, 0.001).status.reason == "OCT is unsure of the RPE under the tip"
    assert rig.tip[2] - ilm == pytest.approx(0.2e-3, abs=20e-6)


def test_an_rpe_that_stays_unsure_with_the_tip_in_the_retina_is_a_fault(rig):
    rig.slide(1.5, 0.006)
    rpe = rig.tip[2] - 0.4e-3
    scan(rig, lambda: rpe)
    rig.slide(0.7, 0.0005)
    scan(rig, lambda: rpe, sure=False)
    assert rig.run(0.4).status.reason.startswith("no sure RPE in OCT")


def test_losing_oct_with_the_tip_in_the_retina_is_a_fault(rig):
    rig.slide(1.5, 0.006)
    rpe = rig.tip[2] - 0.4e-3
    scan(rig, lambda: rpe)
    rig.slide(0.7, 0.0005)
    rig.sense = None
    assert rig.run(0.4).status.reason.startswith("no needle in OCT")


def test_on_a_weak_arm_the_proposed_method_slows_down_and_the_reference_leaves_the_pivot():
    states = []
    for method in ("proposed", "reference"):
        rig = Rig.at_trocar(sim={"arm_speed": 0.35}, method=method)
        rig.enter(0.0)
        states.append(rig.run(1, [0, 0, 0, 0.13, 0.13, -0.08]).status.state)
        assert (min(step.status.speed_scale for step in rig.steps) < 1) == (method == "proposed")
    assert states == [ENABLED, FAULT]


def command_at_random(rig, rng):
    """One of everything that a careless client might send. Returns a twist to repeat, or None."""
    kind, controller = rng.integers(8), rig.controller
    values = rng.normal(0, 1, 6) * np.repeat([0.01, 0.3], 3) * 10.0 ** rng.choice([-2, 0, 0, 2, 9])
    values[rng.random(6) < 0.02] = rng.choice([np.nan, np.inf])
    if kind == 0:
        controller.move(Stamped(rig.time, spatial.from_rpy(rig.tip + values[:3], rng.uniform(-3, 3, 3))))
    elif kind == 1:
        controller.add_handle_wrench(Stamped(rig.time, 100 * values))
    elif kind == 2:
        controller.set_fixture(Fixture(rig.time, rig.tip + values.reshape(2, 3), rng.uniform(-0.2, 1)))
    elif kind > 3:
        return values if kind > 4 else np.append(rig.axis * rng.choice([-1, 1, 1]), np.zeros(3))
    return None


@pytest.mark.parametrize("mode", ["free", "rcm"])
@pytest.mark.parametrize("name", ROBOTS)
def test_random_commands_take_no_robot_past_a_limit(name, mode):
    rig, rng = Rig.at_trocar(name, follows=True), np.random.default_rng([ROBOTS.index(name), len(mode)])
    if mode == "rcm":
        rig.enter(0.019)
    for _ in range(12 if name == "micron" else 40):
        rig.run(rng.choice([0.02, 0.2, 2.5]), command_at_random(rig, rng))
    robot, limits, steps = rig.robot, rig.settings, rig.steps[1:]
    assert {step.status.state for step in steps} == {ENABLED}
    assert any(step.refusals for step in steps)
    assert any(step.status.reason for step in steps), "the commands should press against a limit"
    joints = np.array([step.setpoint.positions for step in steps])
    assert ((robot.lower - 1e-9 <= joints) & (joints <= robot.upper + 1e-9)).all()
    if name != "micron":  # Its links also take out the hand's motion, and its driver limits their speed.
        assert (np.abs(np.diff(joints, axis=0)) / 0.01 <= robot.max_speed * 1.000001).all()
    tips, axes = np.array([line_of(robot.tool_pose(row)) for row in joints]).transpose(1, 0, 2)
    for path, speed, acceleration in (
        (tips, limits.max_speed, limits.max_acceleration),
        (axes, limits.max_turn_rate, limits.max_turn_acceleration),
    ):
        assert np.linalg.norm(np.diff(path, axis=0), axis=1).max() / 0.01 < 1.01 * speed
        assert np.linalg.norm(np.diff(path, 2, axis=0), axis=1).max() / 0.01**2 < 1.1 * acceleration
    if mode == "rcm":
        assert np.nanmax([step.status.deviation for step in steps]) < 50e-6
        assert np.linalg.norm(tips, axis=1)[np.sum(tips * axes, axis=1) > 0.002].max() < 0.0105 + 0.05e-3
