"""What the injection senses for itself: the piercing, the backlash and the pulse."""

import numpy as np
import pytest

from eyecell.procedures.backlash import Backlash
from eyecell.procedures.piercing import Piercing
from eyecell.procedures.retina_motion import RetinaMotion
from eyecell.signals import NeedleState, ToolForces
from eyecell.sim import rhythm
from eyecell.sim.sensors.monitor import SimulatedMonitor

UP, INSERTED = np.array([1.0, 0.0]), 0.022


def felt_at(force_at, depth_at, seed):
    """Returns the time at which the force is taken for a piercing. The moment shares most of the force's noise."""
    piercing, rng = Piercing(), np.random.default_rng(seed)
    for time in np.arange(-1, 1, 0.01):
        shared, own = rng.normal(0, 0.9e-3, (10, 2)), rng.normal(0, 0.45e-3, (10, 2))
        tip, stamps = force_at(time) * UP + shared + own, np.full(10, time)
        piercing.add_forces(ToolForces(stamps, 0 * tip, tip, stamps, 0.02 * shared), UP, INSERTED, depth_at(time))
        if piercing.sensed:
            return time
    return np.inf


def pressing(time):
    return 0.35e-3 * time


@pytest.mark.parametrize(("dimple", "force"), [(40e-6, 1.4e-3), (120e-6, 1.5e-3), (250e-6, 2e-3)])
def test_the_fall_of_the_tips_force_is_felt_within_100_ms(dimple, force):
    moment = dimple / 0.35e-3

    def force_at(time):
        return force * (max(time, 0) / moment if time < moment else np.exp((moment - time) / 0.15))

    assert all(0 < felt_at(force_at, pressing, seed) - moment < 0.1 for seed in range(5))


@pytest.mark.parametrize(
    "depth_at",
    [pressing, lambda time: min(pressing(time), 0.1e-3), lambda time: pressing(min(time, 0.8 - time))],
    ids=["presses on", "stops", "backs off"],
)
def test_an_ilm_that_holds_is_never_taken_for_pierced(depth_at):
    assert all(felt_at(lambda time: 15 * max(depth_at(time), 0), depth_at, seed) == np.inf for seed in range(10))


def test_oct_shows_a_piercing_by_the_ilms_rebound_and_doubts_one_without_it():
    def scan(stamp, depth, dimple):
        tip = np.zeros(3)
        return NeedleState(stamp, True, True, True, tip, tip, 0.0, depth, 1e-4, tip, dimple=dimple)

    piercing = Piercing()
    for stamp, depth in enumerate([50e-6, 85e-6, 120e-6]):
        piercing.add_scan(scan(stamp, depth, depth - 8e-6))
    assert (piercing.sensed, piercing.looks_intact) == (False, True)
    for stamp, dimple in ((3, 70e-6), (4, 35e-6)):
        piercing.add_scan(scan(stamp, 140e-6, dimple))
    assert (piercing.sensed, piercing.looks_intact) == (True, False)


@pytest.mark.parametrize("width", [0.0, 12e-6, 30e-6])
def test_backlash_is_learnt_from_a_tip_that_moves_to_and_fro(width):
    backlash, rng, true = Backlash(), np.random.default_rng(0), 0.0
    for step in range(300):
        driven = 50e-6 * np.sin(0.09 * step)
        true = np.clip(true, driven - width / 2, driven + width / 2)
        backlash.advance(step / 100, np.array([0, 0, driven]))
        if step % 10 == 0:
            backlash.add_scan(step / 100, driven, true + 0.3e-3 + rng.normal(0, 2e-6))
    assert backlash.width == pytest.approx(width, abs=3e-6)
    assert backlash.lag()[2] == pytest.approx(true - driven, abs=2e-6)


def prediction_error(heartbeats):
    """Returns the RMS error of the retina's height under a strong, irregular pulse, with scans that are 50 ms late."""
    pulse, breath = rhythm.Rhythm(rhythm.PULSE, 1.5, 0.06, 1.0, 1), rhythm.Rhythm(rhythm.BREATH, 0.25, 0.1, 2.0, 2)
    motion, monitor, heights, errors = RetinaMotion(), SimulatedMonitor(np.random.default_rng(0)), [], []
    for step in range(800):
        heights.append(22e-6 * pulse.at(time := step / 100) + 60e-6 * breath.at(time))
        if (beat := monitor.sample(time, pulse.next_start(time))) and heartbeats:
            motion.add_heartbeat(beat.stamp)
        if step > 150 and step % 10 == 5:
            motion.add(time - 0.05, np.array([0, 0, heights[step - 5]]))
        if step > 550:
            errors.append(motion.height(time) - heights[-1])
    return np.sqrt(np.mean(np.square(errors)))


def test_heartbeats_let_the_cell_follow_an_irregular_pulse():
    assert prediction_error(heartbeats=True) < 6e-6 < 10e-6 < prediction_error(heartbeats=False)
