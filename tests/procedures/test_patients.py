"""The procedures in eyes that the cell was not told about."""

import pytest

from eyecell.cell import load_settings
from eyecell.cell.closed_loop import ClosedLoop
from eyecell.evaluation.scores.judgement import Result, judge_run
from eyecell.evaluation.scores.piercing import first_piercing
from eyecell.messages import topics
from support.loops import cell, truths

slow = pytest.mark.slow


def operate(changes):
    settings = load_settings(None, changes.items())
    log = ClosedLoop(settings).run()
    return judge_run(settings, log), log


@pytest.mark.parametrize(
    ("length", "typed", "robot"), [(0.0215, 0.0245, "hybrid"), pytest.param(0.028, 0.025, "sher", marks=slow)]
)
def test_an_injection_succeeds_with_a_mistyped_biometry_and_an_ilm_that_gives_past_the_set_depth(length, typed, robot):
    eye = {"axial_length": length, "thickness": 300e-6, "piercing_dimple": 150e-6, "disease": "none", "pulse": 1e-5}
    procedure = {"axial_length": typed, "relative_depth": 0.35}
    judgement, log = operate({"robot.name": robot, "sim.patient": 9, "sim.eye": eye, "procedure": procedure})
    assert judgement.result is Result.SUCCESS, judgement
    pierced, claimed = first_piercing(log)
    assert 0 < claimed - pierced < 0.3, "one run in fifty takes over 100 ms"
    assert log[topics.EYE_MODEL][-1].depth == pytest.approx(length - 0.012, abs=0.6e-3)


@pytest.mark.parametrize("scenario", ["tracing", pytest.param("photocoagulation", marks=slow)])
def test_microns_procedures_succeed_in_a_short_eye(scenario):
    judgement, _ = operate({"scenario": scenario, "sim.patient": 4, "sim.eye.axial_length": 0.022})
    assert judgement.result is Result.SUCCESS, judgement


def test_an_ilm_that_does_not_give_is_never_reported_done():
    judgement, log = operate({"sim.eye.piercing_dimple": 300e-6, "sim.eye.turn": 0})
    assert (judgement.result, judgement.reason[:21]) == (Result.GAVE_UP, "the ILM has not given")
    assert not any(status.pierced for status in log[topics.PROCEDURE_STATUS])


def test_without_a_sight_of_the_trocar_the_tool_stays_outside():
    loop = cell(**{"sim.eye.trocar_offset": (0, 1e-3, 0)})
    loop.run_until("align")
    loop.silenced.add("wide_camera")
    assert loop.run_until("enter").failure.startswith("no trocar in view")
    assert max(truth.insertion_depth for truth in truths(loop)) < -0.5e-3


def test_a_trocar_that_is_far_from_its_setting_is_not_entered():
    status = cell(**{"procedure.trocar": (0.0088, 0.005, 0.00816)}).run_until("approach")
    assert status.failure.startswith("the trocar is seen 5.0 mm from procedure.trocar")


def test_a_pivot_that_was_registered_beside_the_trocar_is_moved_to_it():
    loop = cell(**{"devices.wide_camera": "off", "sim.eye.trocar_offset": (0, 0.42e-3, 0), "sim.eye.turn": 0})
    loop.run_until("enter")
    registered = loop.script.situation.tool.unbent[1, 3]
    assert loop.run_until("plan").failure == ""
    trocar = truths(loop)[-1].trocar[1]
    assert abs(loop.script.situation.pivot[1] - trocar) < 0.15e-3 < 0.3e-3 < abs(registered - trocar)
