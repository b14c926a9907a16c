"""Starting, pausing, confirming and choosing a target."""

import numpy as np
import pytest

from eyecell.cell import load_settings
from eyecell.cell.closed_loop import ClosedLoop
from eyecell.cell.run_log import RunLog
from eyecell.cell.scripts import create_script
from eyecell.errors import InputError
from eyecell.evaluation.scores.outcome import find_outcome, score_procedure
from eyecell.messages import topics
from eyecell.signals import Click
from support.loops import cell, logged, run_for, settings_for, truths


def test_an_attended_injection_waits_for_each_word_and_follows_the_retina_through_a_pause():
    changes = {"procedure": {"auto_start": False, "auto_confirm": False, "hold_time": 0.5}, "sim.eye.turn": 0}
    loop = ClosedLoop(settings := settings_for(robot="sher", **changes))
    assert run_for(loop, 1.2).phase == "ready"
    on_a_vessel = max(loop.script.situation.vessels.lines, key=lambda line: len(line) * (line[0, 0] < 0))
    place = on_a_vessel[np.linalg.norm(on_a_vessel[:, :2] - [-1.3e-3, 0], axis=1).argmin(), :2]
    loop.script.click(Click(0.0, "world", loop.script.situation.in_world(place)))
    run_for(loop, 0.1)
    assert 0.2e-3 < np.linalg.norm(loop.script.plan.places[0] - place) < 1e-3
    assert truths(loop)[-1].tip == pytest.approx(truths(loop)[0].tip)
    with pytest.raises(InputError, match="nothing to confirm"):
        loop.script.request("confirm")

    loop.script.request("start")
    loop.run_until("confirm")
    assert run_for(loop, 1.0).phase == "confirm"
    assert truths(loop)[-1].depth < -0.2e-3
    with pytest.raises(InputError, match="already made"):
        loop.script.click(Click(0.0, "retina", np.zeros(3)))

    loop.script.request("confirm")
    loop.run_until("hold")
    loop.script.request("pause")
    assert run_for(loop, 2.0).phase == "paused"
    assert np.ptp([truth.depth for truth in truths(loop)[-200:]]) < 20e-6
    loop.script.request("start")
    assert loop.run_until("done").failure == ""
    assert sum(status.phase == "hold" for status in logged(loop, topics.PROCEDURE_STATUS)) == 50
    log = RunLog(loop.log)
    assert {metric.verdict for metric in score_procedure(settings, log, find_outcome(settings, log))} == {"met"}


def test_the_laser_does_not_fire_while_paused_nor_after_an_abort():
    loop = cell(scenario="photocoagulation", **{"sim.eye.turn": 0})
    loop.run_until("fire")
    loop.script.request("pause")
    run_for(loop, 1.5)
    loop.script.request("abort")
    assert loop.run_until("done").failure.startswith("aborted on request")
    run_for(loop, 0.5)
    assert len(logged(loop, topics.TRUE_BURN)) == 1
    assert truths(loop)[-1].depth < -3e-3


@pytest.mark.parametrize(
    ("click", "message"),
    [(Click(0, "map", np.zeros(3)), "fixed frame"), (Click(0, "retina", np.ones(3)), "not on the retina")],
)
def test_a_click_elsewhere_is_refused(click, message):
    with pytest.raises(InputError, match=message):
        create_script(load_settings()).click(click)


def test_with_a_real_arm_a_procedure_never_starts_by_itself():
    loop = cell()
    loop.script = create_script(load_settings(None, [("arm", "ros2_control")]))
    assert run_for(loop, 0.5).phase == "ready"
