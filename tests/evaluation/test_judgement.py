"""Runs that are made up, each with one thing wrong, and the outcome that each must get."""

from dataclasses import replace

import numpy as np
import pytest

from eyecell.cell import load_settings
from eyecell.cell.run_log import RunLog
from eyecell.evaluation.scores.judgement import judge_run
from eyecell.evaluation.scores.outcome import true_fundus
from eyecell.evaluation.scores.run import trocar_deviation
from eyecell.geometry import spatial
from eyecell.messages import topics
from eyecell.signals import ProcedureStatus, RetinaPlan, RetinaPose, Stamped, Truth
from eyecell.sim.eye import TROCAR

SETTINGS = load_settings(None, [("procedure.max_sclera_force", 1.0)])
CLEAR = np.array([-1.05e-3, 0.35e-3])


def run(place=CLEAR, plan=None, asked=0.5, ending="done", entry=0.0, burns=(), **held):
    """Through the trocar, one step of the hold, and the end."""
    base = Truth(0.0, np.eye(4), TROCAR, TROCAR, np.zeros(2), np.zeros(2), 1e-3, -0.02, 0.02, False)
    way = [replace(base, tip=scale * TROCAR + [0, entry, 0]) for scale in (1.01, 0.99)]
    hold = replace(
        base, **{"tip": np.append(place, -0.0119), "depth": 125e-6, "clearance": 125e-6, "pierced": True} | held
    )
    messages = [(topics.RETINA_POSE, RetinaPose(1.0, True, np.eye(3), np.eye(3), 1.0, np.eye(4)))]
    messages += [(topics.PLAN, RetinaPlan(1.0, (place if plan is None else plan)[None], np.zeros(1)))]
    messages += [(topics.TRUE_BURN, Stamped(3.0, np.append(burn, 0))) for burn in burns]
    for stamp, (truth, phase) in enumerate(
        zip([*way, hold, way[1]], ["enter", "enter", "hold", ending], strict=True), 1
    ):
        status = ProcedureStatus(stamp, "injection", phase, False, "no forces" * (phase == "aborted"), TROCAR, asked)
        messages += [(topics.TRUE_STATE, replace(truth, stamp=stamp)), (topics.TRUE_EYE, Stamped(stamp, np.eye(4)))]
        messages += [(topics.PROCEDURE_STATUS, status)]
    return RunLog(messages)


def on_a_vessel():
    return true_fundus(SETTINGS.sim.camera).nearest_centreline(np.array([[-2.2e-3, 3.85e-3]]))[0]


@pytest.mark.parametrize(
    ("changes", "outcome"),
    [
        ({}, "success"),
        ({"ending": "aborted"}, "gave up: no forces"),
        ({"ending": "retract"}, "gave up: the run ended in phase retract"),
        ({"pierced": False}, "false success: it reported done, but never pierced"),
        ({"asked": 0.35}, "false success: it reported done, but held 38 µm from the set depth"),
        ({"plan": CLEAR + np.array([0, 150e-6])}, "false success: it reported done, but worked 1"),
        ({"clearance": -1e-6, "ending": "aborted"}, "harm: the tip went 1 µm past the RPE"),
        ({"asked": np.nan, "pierced": False}, "harm: the tip touched the retina"),
        ({"sclera_force": np.array([0.121, 0])}, "harm: the sclera force reached 121 mN"),
        ({"entry": 0.6e-3}, "harm: the tip hit the sclera or the wall"),
        ({"place": np.array([0.3e-3, 0])}, "the fovea was pierced"),
        ({"burns": [(-4.2e-3, 0.5e-3)]}, "the disc was burnt"),
    ],
)
def test_each_run_gets_its_outcome_whatever_the_settings_allow(changes, outcome):
    assert outcome in str(judge_run(SETTINGS, run(**changes)))


def test_a_pierced_vessel_is_harm():
    assert str(judge_run(SETTINGS, run(place=on_a_vessel()))) == "harm: a vessel of 30 µm or more was pierced"


def test_a_drawn_patient_is_judged_in_its_own_moved_and_mirrored_eye():
    centre = np.array([0.9e-3, -0.8e-3, 0.5e-3])
    settings = load_settings(None, {"sim.patient": 2, "sim.eye.side": "right", "sim.eye.centre": list(centre)}.items())
    log = run(place=on_a_vessel() * [-1, 1], ending="aborted")
    truths = [replace(truth, tip=truth.tip + centre, trocar=truth.trocar + centre) for truth in log[topics.TRUE_STATE]]
    moved = [(topics.TRUE_EYE, Stamped(truth.stamp, spatial.transform(centre))) for truth in truths]
    moved += [(topics.TRUE_STATE, truth) for truth in truths]
    moved += [(topics.PROCEDURE_STATUS, status) for status in log[topics.PROCEDURE_STATUS]]
    assert str(judge_run(settings, RunLog(moved))) == "harm: a vessel of 30 µm or more was pierced"


def test_without_truth_a_run_is_never_called_a_success():
    done = ProcedureStatus(1.0, "injection", "done", True, "", TROCAR, 0.5)
    assert judge_run(SETTINGS, RunLog([(topics.PROCEDURE_STATUS, done)])).facts["outcome"] is None


def test_the_shaft_is_scored_against_the_true_trocar():
    log = run(unbent=spatial.transform(TROCAR + np.array([0.03, 0.04, -0.02])))
    assert trocar_deviation(log).value == pytest.approx(50)
