"""Each fault in each phase of each procedure, on a copy of one run."""

from functools import partial

import cv2
import numpy as np
import pytest

from eyecell.evaluation.campaigns.fault_runs import run_in_fork
from eyecell.messages import topics
from support.loops import cell, logged, run_for, truths

ENTRY = ["align", "approach", "enter", "swing", "find needle", "survey", "settle", "descend", "calibrate", "confirm"]
REASONS = {"camera": ("no retina pose",), "oct": ("in OCT", "no OCT"), "jolt": ("moved suddenly", "sclera force")}


@pytest.fixture(autouse=True)
def no_thread_pool():
    """A forked process would wait for threads that it does not have."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(0)
    yield
    cv2.setNumThreads(threads)


def apply_fault(loop, fault):
    start, before = loop.simulator.time, len(truths(loop))
    loop.simulator.jolt() if fault == "jolt" else loop.silenced.add(fault)
    while not (status := loop.tick()).finished and status.stamp < start + 3:
        pass
    noticed = next((s.stamp for s in logged(loop, topics.PROCEDURE_STATUS) if s.failure), np.inf)
    run_for(loop, 0.3)
    after = truths(loop)[before:]
    return {
        "failure": status.failure,
        "delay": noticed - start,
        "clearance": min(truth.clearance for truth in after),
        "height": -after[-1].depth,
        "speed": np.linalg.norm(after[-1].unbent[:3, 3] - after[-16].unbent[:3, 3]) / 0.15,
        "last burn": max([burn.stamp - start for burn in logged(loop, topics.TRUE_BURN)], default=0),
    }


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    ("scenario", "faults", "phases"),
    [
        ("injection", ["camera", "oct", "jolt"], [*ENTRY, "insert", "hold"]),
        ("tracing", ["camera", "jolt"], [ENTRY[-1], "trace"]),
        pytest.param("tracing", ["camera", "jolt"], ENTRY, marks=pytest.mark.slow),
        pytest.param("photocoagulation", ["camera", "jolt"], ENTRY[:-3], marks=pytest.mark.slow),
        pytest.param("photocoagulation", ["camera", "jolt"], [*ENTRY[-3:], "fire", "aim"], marks=pytest.mark.slow),
    ],
)
def test_every_fault_in_every_phase_ends_at_rest_away_from_the_retina_with_its_reason(scenario, faults, phases):
    loop = cell(scenario=scenario, **{"procedure.auto_confirm": False})
    for phase in phases:
        assert loop.run_until(phase).phase == phase
        while phase == "insert" and truths(loop)[-1].depth < 20e-6:
            loop.tick()
        for fault in faults:
            result = run_in_fork(partial(apply_fault, loop, fault))
            context = phase, fault, result
            assert any(reason in result["failure"] for reason in REASONS[fault]), context
            assert result["delay"] < 0.36, context
            assert result["clearance"] > 50e-6, context
            assert result["height"] > 1.5e-3, context
            assert result["speed"] < 0.7e-3, context
            assert result["last burn"] < 0.14, context
        if phase == "confirm":
            loop.script.request("confirm")


def test_a_camera_clock_that_steps_back_is_named_and_not_taken_for_a_motion_of_the_eye():
    fault = {"device": "camera", "kind": "clock_step", "start": 2.3, "duration": 0.15, "size": -1.0}
    status = cell(**{"sim.fault": fault}).run_until("register")
    assert status.failure == "the time of the retina pose ran back, in phase approach"
