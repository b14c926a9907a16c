"""The injection's ways of giving up, and its success in hard scans. The usual success is tested on the live graph."""

from dataclasses import replace

import pytest

from eyecell.oct.tracker import NeedleTracker
from eyecell.procedures.injection import Injection
from eyecell.procedures.settings import InjectionSettings
from eyecell.signals import Stamped
from support.loops import cell, truths


def test_too_much_sclera_force_ends_in_a_retraction():
    loop = cell(**{"procedure.max_sclera_force": 0.04})
    status = loop.run_until("done")
    assert "the sclera force reached 4" in status.failure
    assert truths(loop)[-1].insertion_depth < max(truth.insertion_depth for truth in truths(loop)) - 2e-3


def test_the_robot_is_never_enabled_while_an_input_is_missing():
    loop = cell(**{"sim.oct_rate": 3, "sim.camera.rate": 3})
    loop.silenced.add("fbg")
    assert loop.run_until("done").failure == "no forces, in phase prepare"
    assert truths(loop)[-1].tip == pytest.approx(truths(loop)[0].tip)


def test_a_procedure_that_starts_with_the_needle_in_the_eye_only_draws_it_back():
    loop = cell(**{"sim.eye.turn": 0})
    loop.run_until("swing")
    loop.script = Injection(InjectionSettings())
    assert loop.run_until("align").failure.startswith("a pivot is already set")
    assert 9e-3 < truths(loop)[-1].insertion_depth < 11e-3


def test_an_operators_pause_is_not_overridden():
    loop = cell()
    loop.run_until("approach")
    loop.controller.command_state(Stamped(loop.simulator.time, "pause"))
    assert loop.run_until("done").failure == "the robot is PAUSED, in phase approach"


def test_the_injection_succeeds_in_scans_like_real_ones():
    loop = cell(**{"sim.oct.floor_fall": 4e3, "sim.oct.mirror": 22, "sim.oct.inner_retina": 8})
    assert loop.run_until("hold").failure == ""
    held = truths(loop)[-1]
    wanted = InjectionSettings().relative_depth * (held.depth + held.clearance)
    assert held.pierced
    assert held.depth == pytest.approx(wanted, abs=15e-6)


def test_on_an_unsure_rpe_the_injection_goes_no_deeper_and_gives_up(monkeypatch):
    loop, update = cell(), NeedleTracker.update
    loop.run_until("insert")
    monkeypatch.setattr(NeedleTracker, "update", lambda *arguments: replace(update(*arguments), rpe_sure=False))
    assert loop.run_until("hold").failure.startswith("no sure RPE in OCT")
    assert max(truth.depth for truth in truths(loop)) < -150e-6


@pytest.mark.parametrize("scenario", ["tracing", pytest.param("photocoagulation", marks=pytest.mark.slow)])
def test_with_a_radius_that_is_too_large_micron_works_at_the_height_that_oct_measures(scenario):
    loop = cell(scenario=scenario, **{"rcm_controller.guard.eye_radius": 0.0135, "sim.eye.turn": 0})
    assert loop.run_until("trace" if scenario == "tracing" else "fire").failure == ""
    # A laser's tip stays above OCT's volume, so its height rests on the one registration at the standoff.
    height, tolerance = (0.4e-3, 1e-4) if scenario == "tracing" else (1.33e-3, 2e-4)
    assert -max(truth.depth for truth in truths(loop)) == pytest.approx(height, abs=tolerance)
