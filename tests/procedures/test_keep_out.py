"""No plan enters the fovea or the disc, unless the operator has put it there and allowed that."""

import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.evaluation.campaigns.operator import Operator
from eyecell.procedures.keep_out import KeepOut
from eyecell.procedures.settings import InjectionSettings
from eyecell.signals import Click, Landmarks, RetinaPlan
from support.loops import cell, run_for

NOT_FOUND = np.full(2, np.nan)


def previewed(loop, target):
    """The places that the procedure would work on, while it is `ready`."""
    loop.script.click(Click(0.0, "retina", np.append(target, 0.0)))
    loop.tick()
    return loop.script.plan.places[loop.script.plan.states == RetinaPlan.PLANNED]


def ready(**changes):
    loop = cell(**{"procedure.auto_start": False, **changes})
    assert run_for(loop, 1.3).phase == "ready"
    return loop


@pytest.mark.parametrize("scenario", ["injection", "photocoagulation"])
def test_no_target_in_or_near_the_fovea_is_planned_into_it(scenario):
    loop, rng = ready(scenario=scenario), np.random.default_rng(0)
    plans = [previewed(loop, target) for target in rng.uniform(-1.2e-3, 1.2e-3, (20, 2))]
    assert sum(map(len, plans)) >= 10
    assert np.linalg.norm(np.vstack(plans), axis=1).min() > 0.85e-3


def test_an_allowed_fovea_takes_a_target_that_lies_in_it_but_none_from_outside():
    loop = ready(**{"procedure.allow_fovea": True})
    assert np.linalg.norm(previewed(loop, [0.1e-3, 0.0])) < 0.6e-3
    for angle in np.arange(6):
        plan = previewed(loop, 0.9e-3 * np.array([np.cos(angle), np.sin(angle)]))
        assert (np.linalg.norm(plan, axis=1) > 0.85e-3).all()


@pytest.mark.parametrize(
    ("given", "found", "place", "reason"),
    [
        ({}, (NOT_FOUND, NOT_FOUND), (2e-3, 0), "the fovea was not found"),
        ({}, (np.zeros(2), NOT_FOUND), (2e-3, 0), ""),
        ({}, (np.zeros(2), NOT_FOUND), (3.5e-3, 0), "the disc was not found"),
        ({}, (np.zeros(2), np.array([4.5e-3, 0])), (4e-3, 0), "set procedure.allow_disc"),
        ({"allow_disc": True}, (np.zeros(2), np.array([4.5e-3, 0])), (4e-3, 0), ""),
        ({"fovea": (2e-3, 0)}, (np.zeros(2), NOT_FOUND), (2e-3, 0), "set procedure.allow_fovea"),
        ({"fovea": (-9e-3, 0), "disc": (-5e-3, 0)}, (NOT_FOUND, NOT_FOUND), (2e-3, 0), ""),
    ],
)
def test_a_landmark_is_found_or_given_and_else_the_ground_where_it_may_be_is_closed(given, found, place, reason):
    explained = KeepOut(InjectionSettings(**given), Landmarks(0.0, *found, 0.0), np.array(place)).explain(
        np.array(place)
    )
    assert (reason in explained, bool(explained)) == (True, bool(reason))


def test_the_settings_own_target_counts_in_a_map_that_was_reset_before_the_start():
    loop = ready()
    Operator(loop).call("/retina/reset_map")
    run_for(loop, 0.3)
    loop.script.request("start")
    assert run_for(loop, 0.2).phase == "align"


def test_a_target_from_before_a_reset_of_the_map_must_be_clicked_again():
    loop = ready()
    previewed(loop, [-1.5e-3, 0.5e-3])
    Operator(loop).call("/retina/reset_map")
    run_for(loop, 0.3)
    with pytest.raises(InputError, match="click it again"):
        loop.script.request("start")
    previewed(loop, [-1.5e-3, 0.5e-3])
    loop.script.request("start")
    assert run_for(loop, 0.2).phase == "align"
