"""The injection's ways of giving up. Its success is tested on the live graph."""

import pytest

from eyecell.cell import load_settings
from eyecell.messages import topics
from eyecell.offline.closed_loop import ClosedLoop
from eyecell.procedures.injection import Injection
from eyecell.procedures.settings import InjectionSettings
from eyecell.signals import Stamped


def cell(**changes):
    """With a slow camera, which halves the time that a test takes."""
    return ClosedLoop(load_settings(None, {"sim.camera.rate": 10, "seed": 2, **changes}.items()))


def truths(loop):
    return [value for topic, value in loop.log if topic is topics.TRUE_STATE]


def test_losing_oct_in_the_retina_ends_in_a_retraction_short_of_the_rpe():
    loop = cell(**{"sim.eye.turn": 0})
    loop.run_until("insert")
    while truths(loop)[-1].depth < 0:
        loop.tick()
    loop.silenced.add("oct")
    status = loop.run_until("done")
    assert status.phase == "aborted"
    assert status.failure.startswith("no retina in OCT")
    assert min(truth.clearance for truth in truths(loop)) > 50e-6
    assert truths(loop)[-1].depth < -1.5e-3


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
