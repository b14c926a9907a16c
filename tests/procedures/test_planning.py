from dataclasses import replace

import numpy as np
import pytest

from eyecell.procedures.injection import Injection
from eyecell.procedures.planning import Clearance, burn_pattern, vessel_path
from eyecell.procedures.retina_motion import RetinaMotion
from eyecell.procedures.settings import InjectionSettings, LaserSettings, TracingSettings
from eyecell.signals import RetinaMap, VesselLines


def line(start, end, width):
    return np.column_stack([np.linspace(start, end, 100), np.full(100, width)])


TRUNK, ONWARD = line((-2e-3, 0), (0, 0), 120e-6), line((2e-3, 0.2e-3), (0, 0), 100e-6)
VESSELS = VesselLines(0.0, [TRUNK, line((0, 0), (0.3e-3, -2e-3), 80e-6), ONWARD])


@pytest.fixture(scope="module")
def clearance():
    probability = np.zeros((300, 300))
    probability[250:] = np.nan
    probability[:100, 60] = 0.2
    return Clearance(RetinaMap(0.0, probability, 20e-6, np.array([-3e-3, -3e-3])), VESSELS)


def test_a_clear_target_stays_and_one_on_a_vessel_moves_just_off_it(clearance):
    assert clearance.nearest_clear(np.array([-1e-3, 1e-3]), 100e-6).tolist() == [-1e-3, 1e-3]
    x, y = clearance.nearest_clear(np.array([-1e-3, 40e-6]), 100e-6)
    assert x == pytest.approx(-1e-3, abs=30e-6)
    assert 160e-6 < y < 240e-6


def test_faint_marks_and_ground_that_was_not_seen_are_not_clear(clearance):
    assert (clearance.at(np.array([[-1.79e-3, -2e-3], [0, 2.5e-3], [0, 9e-3]])) < 0).all()
    assert clearance.nearest_clear(np.array([0, 5e-3]), 100e-6) is None


def test_burns_keep_their_edges_from_vessels_and_no_go_zones(clearance):
    settings = LaserSettings(radius=1.5e-3, no_go=((-1e-3, 1e-3, 0.4e-3),))
    places, allowed = burn_pattern(np.array([-0.3e-3, 0.0]), settings, clearance, 100e-6)
    points = np.vstack(VESSELS.lines)
    to_walls = np.linalg.norm(places[:, None] - points[:, :2], axis=2) - points[:, 2] / 2
    assert to_walls[allowed].min() > 100e-6 + settings.diameter / 2
    assert np.linalg.norm(places[allowed] - [-1e-3, 1e-3], axis=1).min() > 0.45e-3
    assert 0.5 < allowed.mean() < 0.9
    assert np.linalg.norm(np.diff(places, axis=0), axis=1).max() < 2.5 * settings.spacing


def test_a_path_goes_straight_on_through_a_junction():
    path = vessel_path(VESSELS, np.array([-0.1e-3, 0.1e-3]), TracingSettings(length=2e-3))
    assert sorted(path[[0, -1], 0]) == pytest.approx([-1.1e-3, 0.9e-3], abs=40e-6)
    assert vessel_path(VESSELS, np.zeros(2), TracingSettings(min_width=200e-6)) is None


def test_a_path_stops_short_of_a_hairpin_that_the_tip_would_jump_across():
    arm, turn = np.linspace(3e-3, 0, 120, endpoint=False), np.linspace(0, np.pi, 12)
    x = np.concatenate([arm, -90e-6 * np.sin(turn), arm[::-1]])
    y = 90e-6 * np.concatenate([np.ones(120), np.cos(turn), -np.ones(120)])
    hairpin = replace(VESSELS, lines=[np.column_stack([x, y, np.full(len(x), 100e-6)])])
    path = vessel_path(hairpin, np.zeros(2), TracingSettings(length=2e-3))
    assert np.ptp(path[:, 0]) > 1.8e-3
    assert path[:, 0].min() < 0.1e-3
    assert vessel_path(hairpin, np.zeros(2), TracingSettings(length=4e-3)) is None


@pytest.mark.parametrize(("breath", "pulse"), [(0.2, 0.9), (0.25, 1.2), (0.33, 1.85)])
def test_the_retinas_rise_is_predicted_at_any_rate_of_breath_and_pulse(breath, pulse):
    def height(time):
        return 30e-6 * np.sin(2 * np.pi * breath * time) + 8e-6 * np.sin(2 * np.pi * pulse * time)

    motion, rng, rises = RetinaMotion(), np.random.default_rng(0), []
    for time in np.arange(0, 8, 0.1):
        motion.add(time, np.array([0, 0, height(time) + rng.normal(0, 1e-6)]))
        rises.append([motion.rise(time, time + 0.15), height(time + 0.15) - height(time)])
    predicted, true = np.array(rises[25:]).T
    assert np.std(predicted - true) < 0.4 * np.std(true)


@pytest.mark.parametrize(("background", "moves"), [(0.0, True), (0.07, False)])
def test_a_needle_avoids_the_faintest_trace_unless_the_whole_map_is_as_doubtful(background, moves):
    probability = np.full((300, 300), background)
    probability[:, 150] = 0.07
    injection = Injection(InjectionSettings())
    injection.situation.add_map(RetinaMap(0.0, probability, 20e-6, np.array([-3e-3, -3e-3])))
    [place], _ = injection.make_plan(np.zeros(2))
    assert (abs(place[0]) > 150e-6) == moves


def test_only_when_no_place_is_left_is_the_margin_waived_and_only_for_fine_vessels():
    probability = np.zeros((300, 300))
    probability[:, ::18] = 0.2
    injection = Injection(InjectionSettings())
    injection.situation.add_map(RetinaMap(0.0, probability, 20e-6, np.array([-3e-3, -3e-3])))
    injection.situation.add_vessels(VesselLines(0.0, [TRUNK]))
    [place], _ = injection.make_plan(np.array([-1e-3, 0]))
    assert 110e-6 < np.abs(place[0] - (-3e-3 + 20e-6 * (np.arange(0, 300, 18) + 0.5))).min() < 200e-6
    assert abs(place[1]) > 60e-6 + 200e-6


def test_margins_are_true_distances_in_an_eye_that_magnifies():
    retina = RetinaMap(0.0, np.zeros((300, 300)), 20e-6, np.array([-3e-3, -3e-3]))
    plain, magnified = (
        Clearance(retina, VESSELS, scale=scale).nearest_clear(TRUNK[50, :2], 5e-4) for scale in (1, 1.15)
    )
    assert abs(magnified[1]) - abs(plain[1]) == pytest.approx(0.15 * 550e-6, abs=20e-6)
