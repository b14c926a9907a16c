"""Bags whose needle states lack `rpe_sure` still open, evaluate and replay."""

import pytest

from eyecell.cell import load_settings
from eyecell.jobs.evaluate import evaluate
from eyecell.messages import topics
from support.older_needle import CLEARANCE, write_older_bag
from support.runs import LiveRun, read_bag


def test_an_older_bag_is_read_as_sure_and_evaluated(tmp_path):
    bag = write_older_bag(tmp_path / "bag")
    message = read_bag(bag, "/oct/needle")["/oct/needle"][0]
    assert not hasattr(message, "rpe_sure")
    assert topics.OCT_NEEDLE.decode(message).rpe_sure
    (tmp_path / "out").mkdir()
    result = evaluate("", load_settings(None, [("bag", str(bag))]), tmp_path / "out")
    assert (result.failure, result.warnings) == ("", {})


@pytest.mark.graph
@pytest.mark.usefixtures("ros_environment")
def test_an_older_bag_is_replayed_in_the_present_form(tmp_path):
    bag = write_older_bag(tmp_path / "bag")
    with LiveRun(tmp_path / "out", bag, "--set", "recorder.topics=[/oct/needle]", verb="play") as run:
        assert run.finish() == 0, run.output
    needles = read_bag(run.out / "bag", "/oct/needle")["/oct/needle"]
    assert {(needle.clearance, needle.rpe_sure) for needle in needles} == {(CLEARANCE, True)}
