import csv
from dataclasses import replace

import numpy as np
import pytest

from eyecell.evaluation.campaigns.faults import FAULTS, Fault
from eyecell.evaluation.scores.faults import Evidence, judge
from eyecell.geometry import spatial
from eyecell.signals import ControlStatus, Mode, OperatingState, Truth
from support.loops import settings_for
from support.runs import eyecell

LATCHED = ControlStatus(3.0, OperatingState.FAULT, Mode.RCM, False, 0.0, 1.0, "")


def evidence(advance, aside=lambda time: 0.0, clearance=1e-4):
    """Of a tip that goes along its shaft by `advance`, after a fault at time 0."""
    poses = {time: spatial.transform([aside(time), 0, advance(time)]) for time in np.arange(300) / 100}
    truths = [Truth(time, pose, *[np.zeros(3)] * 4, 0.01, 0.0, clearance, False) for time, pose in poses.items()]
    return Evidence(0.0, truths, np.array([0, 0, -0.01]), [LATCHED], ["no retina pose", "no joint state"], "enter")


def stops_at(end):
    return lambda time: 5e-3 * min(time, end)


def withdraws(time):
    return -3e-3 * np.clip(time - 0.4, 0, 0.8)


@pytest.mark.parametrize(
    ("target", "found", "problem"),
    [
        ("camera", evidence(stops_at(0.08)), ""),
        ("camera", evidence(withdraws), ""),
        ("arm", evidence(withdraws), "stopped late"),
        ("camera", evidence(stops_at(0.12)), "stopped late"),
        ("camera", evidence(lambda time: -1e-3 * (time > 2)), "moved again"),
        ("camera", evidence(stops_at(0), clearance=0.0), "reached the RPE"),
        ("camera", evidence(stops_at(0), aside=lambda time: 1.1e-3), "left the pivot"),
        ("oct", evidence(stops_at(0)), "no report"),
        ("camera", replace(evidence(stops_at(0)), phase="aborted"), "before the fault"),
        ("arm", replace(evidence(stops_at(0)), statuses=[replace(LATCHED, state=OperatingState.ENABLED)]), "enabled"),
    ],
)
def test_the_judge_finds_each_broken_rule(target, found, problem):
    verdict = judge(Fault(target, "silence"), False, 0, found)
    assert problem in verdict.problem
    assert bool(problem) == bool(verdict.problem)


def test_a_seed_always_draws_the_same_fault_and_another_seed_another():
    first, again, other = (FAULTS[0].draw(settings_for(), seed).sim.fault for seed in (1, 1, 2))
    assert first == again != other


def test_every_fault_of_every_device_and_every_misuse_is_taken_safely_in_one_process(tmp_path):
    result = eyecell("faults", "--live", 0, "--seeds", 1, "--set", "sim.camera.rate=15", "--out", tmp_path)
    rows = list(csv.DictReader((tmp_path / "faults.csv").read_text(encoding="utf-8").splitlines()))
    assert (result.returncode, len(rows)) == (0, 24 + 17), [row for row in rows if row["problem"]]
    assert {"enter", "swing", "insert", "hold"} <= {row["phase"] for row in rows}
    assert "Time to stop" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(("robot", "runs"), [("sher", 24 + 18), ("micron", 16)])
def test_the_other_robots_pass_the_campaign_too(robot, runs, tmp_path):
    result = eyecell("faults", "--robot", robot, "--live", 0, "--seeds", 1, "--out", tmp_path)
    rows = list(csv.DictReader((tmp_path / "faults.csv").read_text(encoding="utf-8").splitlines()))
    assert (result.returncode, len(rows)) == (0, runs), [row for row in rows if row["problem"]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["oct:melted"], "no fault is called"),
        (["--set", "arm=ros2_control"], "simulated"),
        (["oct:frozen", "--robot", "micron"], "for this robot"),
    ],
)
def test_a_campaign_that_cannot_run_is_refused_before_it_starts(arguments, cause, tmp_path):
    result = eyecell("faults", *arguments, "--out", tmp_path / "out")
    assert (result.returncode, cause in result.stderr, (tmp_path / "out").exists()) == (1, True, False)
