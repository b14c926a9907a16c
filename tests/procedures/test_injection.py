"""The injection's ways of giving up. Its success is tested on the live graph."""

import pytest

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
