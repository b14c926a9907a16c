"""SHER's admittance, and Micron's filter and fixtures."""

import numpy as np
import pytest

from eyecell.control.fixtures import apply_fixture
from eyecell.control.settings import TremorSettings
from eyecell.control.tremor import ShelvingFilter
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line
from eyecell.signals import Fixture, OperatingState, Stamped
from eyecell.sim.world import START
from support.rig import Rig


def hold_handle(rig, seconds, wrench, feel=lambda: None):
    rig.sense = lambda: (rig.controller.add_handle_wrench(Stamped(rig.time, np.array(wrench, float))), feel())
    return rig.run(seconds)


def test_the_tool_moves_in_proportion_to_the_handles_force_and_stops_when_let_go():
    rig = Rig.at_trocar("sher")
    hold_handle(rig, 0.5, [0, 1.1, 0, 0, 0, 0])
    assert (rig.tips[-1] - rig.tips[-11]) / 0.1 == pytest.approx(0.002 * rig.pose[:3, 1], abs=2e-5)
    hold_handle(rig, 0.3, [0.05, 0, 0, 0, 1e-3, 0])
    assert rig.tips[-1] == pytest.approx(rig.tips[-10], abs=2e-6)
    goal = rig.tip + np.array([0, 0, 1e-3])
    rig.go_to(goal)
    assert rig.tip == pytest.approx(goal, abs=1e-5), "an idle sensor must not cancel a move"


def test_about_a_pivot_the_tip_goes_against_the_push():
    rig = Rig.at_trocar("sher")
    rig.enter()
    before = rig.pose
    hold_handle(rig, 1, [3, 0, 0, 0, 0, 0])
    assert (rig.tip - before[:3, 3]) @ before[:3, 0] < -0.5e-3
    assert rig.status.deviation < 1e-5


@pytest.mark.parametrize("pivot", [False, True])
@pytest.mark.parametrize("yield_force", [0.09, 1.0])
def test_sher_gives_way_to_the_sclera_before_the_guard_has_to_stop_it(pivot, yield_force):
    rig = Rig.at_trocar("sher", admittance={"yield_force": yield_force})
    trocar, forces = rig.tip, []
    rig.enter(0.015) if pivot else rig.go_to(rig.tip + 0.015 * rig.axis)

    def feel():
        """A spring of 100 N/m. With a pivot the eye turns away; without, the hand pushes into it."""
        moved = trocar + np.array([0, 1e-5 * len(forces) * pivot, 0])
        forces.append(100 * spatial.apply(spatial.invert(rig.pose), moved)[:2])
        rig.feel(*forces[-1])

    hold_handle(rig, 3, [0, 0.7 * (not pivot), 0, 0, 0, 0], feel)
    if yield_force == 1.0:
        assert rig.status.state is OperatingState.FAULT
    else:
        assert 0.09 < np.linalg.norm(forces, axis=1).max() < 0.105
        assert not pivot or rig.steps[-1].pivot[1] - trocar[1] > 2e-3


@pytest.mark.parametrize(
    ("force", "speed", "yields"), [(0.1, 0, False), (0.1, -1e-3, False), (0.109, 0, True), (0.1, 1e-4, True)]
)
def test_a_halted_sher_yields_only_near_harm_until_it_is_moved_on(force, speed, yields):
    rig = Rig.at_trocar("sher")
    rig.enter(0.015)
    rig.sense = lambda: rig.feel(0.1)
    rig.run(0.15)
    rig.sense = lambda: rig.feel(force)
    rig.controller.switch_mode("halt")
    rig.run(0.1)
    start, axis = rig.tip, rig.axis
    rig.slide(0.1, speed)
    assert (spatial.length(spatial.across(rig.tip - start, axis)) > 10e-6) == yields


def test_a_robot_refuses_the_guidance_of_another():
    rig = Rig.at_trocar("hybrid")
    rig.controller.add_handle_wrench(Stamped(rig.time, np.ones(6)))
    rig.controller.set_fixture(Fixture(rig.time, np.zeros((1, 3))))
    assert rig.run(0.01).refusals == ["this robot has no force-sensing handle", "only a handheld robot takes a fixture"]


@pytest.mark.parametrize(
    ("scale", "hertz", "saturation", "low", "high"),
    [
        (1, 0.3, 0, 0.95, 1.02),
        (1, 8, 0, 0, 0.05),
        (3, 0.5, 0, 0.29, 0.36),
        (3, 0.5, 1, 0.9, 1.02),
        (3, 0.005, 0, 0.97, 1.02),
    ],
)
def test_the_shelving_filter_passes_scales_and_stops(scale, hertz, saturation, low, high):
    shelf, time = ShelvingFilter(TremorSettings(scale=scale)), np.arange(0, max(40, 1.3 / hertz), 0.02)
    output = [shelf.update(np.sin([2 * np.pi * hertz * t]), 0.02, saturation)[0] for t in time]
    assert low <= np.abs(output[len(output) // 2 :]).max() <= high


def test_micron_scales_down_a_deliberate_move_of_the_hand():
    rig = Rig.at_trocar("micron", sim={"hand": {"rms": 0}}, tremor={"scale": 3})
    rig.arm.aim_hand(Line(START.tip + np.array([0, 0.9e-3, 0]), START.axis))
    rig.run(1.2)
    assert 0.29e-3 < rig.tip[1] - START.tip[1] < 0.36e-3


def test_a_fixture_holds_hard_softly_or_only_sideways():
    corner, tip = np.array([[0, 0, 0], [4, 0, 0], [4, 4, 0.0]]), np.array([3.0, 2, 1])
    assert apply_fixture(Fixture(0, corner), tip) == pytest.approx([4, 2, 0])
    assert apply_fixture(Fixture(0, corner, softness=0.25), tip) == pytest.approx([3.75, 2, 0.25])
    assert apply_fixture(Fixture(0, corner, free_height=True), tip) == pytest.approx([4, 2, 1])
    assert apply_fixture(Fixture(0, corner[:1]), tip) == pytest.approx([0, 0, 0])
    assert apply_fixture(Fixture(0, corner[:0]), tip) == pytest.approx(tip)


def test_micron_slides_along_a_line_fixture_with_the_hand_and_drops_it_when_paused():
    rig = Rig.at_trocar("micron")
    rig.controller.set_fixture(Fixture(rig.time, START.tip + np.array([[0, -5e-3, 0], [0, 5e-3, 0]])))
    rig.arm.aim_hand(Line(START.tip + np.array([0.6e-3, 2e-3, 0]), START.axis))
    rig.run(2)
    away = np.array(rig.tips[50:]) - START.tip
    assert np.abs(away[:, ::2]).max() < 25e-6
    assert away[-1, 1] == pytest.approx(2e-3, abs=0.3e-3)
    rig.say("pause")
    rig.say("resume")
    rig.arm.aim_hand(Line(START.tip + np.array([1.6e-3, 2e-3, 0]), START.axis))
    rig.run(1.5)
    assert rig.tip[0] - START.tip[0] > 0.6e-3


@pytest.mark.parametrize("bias", [[0.1, 0, 0, 0, 0, 0], [0.1, 0.1, 0.1, 0, 0, 0], [0, 0.4, 0, 0.01, 0, 0]])
def test_a_biased_handle_sensor_moves_nothing_but_a_push_on_it_does(bias):
    rig, rng = Rig.at_trocar("sher"), np.random.default_rng(0)
    start = rig.tip
    for _ in range(300):
        hold_handle(rig, 0.01, bias + rng.normal(0, np.repeat([0.02, 2e-4], 3)))
    assert rig.tip == pytest.approx(start, abs=2e-6)
    hold_handle(rig, 0.5, np.add(bias, [0, 1.1, 0, 0, 0, 0]))
    assert (rig.tips[-1] - rig.tips[-11]) / 0.1 == pytest.approx(0.002 * rig.pose[:3, 1], abs=1e-4)
    hold_handle(rig, 0.5, bias)
    assert rig.tips[-1] == pytest.approx(rig.tips[-30], abs=2e-6)


def test_a_bias_that_creeps_in_or_a_load_from_before_the_enable_moves_nothing():
    rig = Rig.at_trocar("sher")
    start = rig.tip
    for force in (0.0, 0.15, 0.3):
        hold_handle(rig, 2.1, [force, 0, 0, 0, 0, 0])
    rig.say("disable")
    hold_handle(rig, 0.1, [2, 0, 0, 0, 0, 0])
    rig.say("enable")
    rig.run(0.5)
    assert rig.tip == pytest.approx(start, abs=2e-6)
