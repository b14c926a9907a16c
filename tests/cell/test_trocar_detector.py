"""The wide camera and the trocar detector, as parts of the cell."""

import numpy as np
import pytest

from eyecell.cell.estimators import Estimators
from eyecell.cell.wiring import cell_parts
from eyecell.messages import topics
from eyecell.signals import Stamped
from eyecell.sim.world import START
from support.loops import cell, logged, run_for, settings_for, truths
from support.trocar_entry import TrocarEntry


@pytest.mark.parametrize("patient", [0, 2, 5])
def test_a_tip_that_is_steered_to_the_published_point_enters_the_funnel_within_80_um(patient):
    entry = TrocarEntry(patient)
    across, _ = entry.enter()
    assert across < 80e-6
    assert entry.truth.insertion_depth > 0.8e-3
    assert not any(truth.touched for truth in entry.messages[topics.TRUE_STATE])


def test_nothing_is_rendered_or_detected_while_the_tool_is_inside_and_both_resume_outside():
    entry = TrocarEntry(2)
    entry.enter()
    inside = entry.bus.time
    entry.run(1.0)
    assert entry.messages[topics.WIDE_IMAGE][-1].stamp < inside
    assert entry.bus.parts["trocar_detector"].health().values == {"trocar": "the tool is inside"}
    entry.run(1.0, -2e-3 * START.axis)
    assert entry.messages[topics.TROCAR][-1].stamp > inside + 1.0


@pytest.mark.parametrize("kind", ["frozen", "nan", "silence", "clock_step"])
def test_a_failed_camera_gives_no_trocar(kind):
    fault = {"device": "wide_camera", "kind": kind, "start": 0.5, "duration": 5.0}
    entry = TrocarEntry(2, **{"sim.fault": fault})
    entry.run(1.5, -0.3e-3 * START.axis)
    assert [point.stamp for point in entry.messages[topics.TROCAR]] == pytest.approx([0.2, 0.4])


def test_the_recorded_inputs_give_the_same_trocars_again():
    entry, inputs = TrocarEntry(2), []
    deliver = entry.bus.deliver
    entry.bus.deliver = lambda topic, value: (inputs.append((topic, value)), deliver(topic, value))
    entry.run(1.0)
    again = Estimators(entry.bus.parts["sim"].settings, ["trocar_detector"], pytest.fail)
    points = [point for topic, value in inputs if topic in again.inputs for _, point in again.feed(topic, value)]
    assert len(points) == 4
    assert np.array_equal([point.value for point in points], [point.value for point in entry.messages[topics.TROCAR]])


def test_an_image_of_the_wrong_size_is_dropped_with_a_warning():
    entry = TrocarEntry(2)
    entry.run(0.1)
    entry.bus.deliver(topics.WIDE_IMAGE, Stamped(0.1, np.zeros((48, 64, 3), np.uint8)))
    assert "wide_camera.size" in entry.warnings[0]


def test_the_wide_camera_changes_no_other_devices_noise():
    runs = [cell(scenario="pivot", wide_camera=source) for source in ("off", "sim")]
    for loop in runs:
        run_for(loop, 0.5)
    assert np.array_equal(*([truth.tip for truth in truths(loop)] for loop in runs))
    assert np.array_equal(*([joints.positions for joints in logged(loop, topics.MEASURED_JS)] for loop in runs))


@pytest.mark.parametrize(
    ("changes", "runs"),
    [
        ({}, True),
        ({"wide_camera": "off"}, False),
        ({"scenario": "teleop"}, False),
        ({"arm": "ros2_control"}, False),
        ({"arm": "ros2_control", "wide_camera": "external"}, True),
    ],
)
def test_the_detector_runs_only_where_there_is_a_wide_camera(changes, runs):
    assert ("trocar_detector" in cell_parts(settings_for(**changes))) == runs
