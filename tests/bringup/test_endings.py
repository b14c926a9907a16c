"""However a run ends, every process ends, the cause is named and the bag can be read."""

import os
import resource
import signal
import time

import pytest

from eyecell.messages.bags import open_bag
from support.runs import LiveRun, read_bag

pytestmark = [pytest.mark.graph, pytest.mark.usefixtures("ros_environment")]


def assert_ended(run, status, cause):
    assert run.finish() == status, run.output
    assert run.output.splitlines()[-1] == f"error: {cause}"
    assert "Traceback" not in run.output
    assert run.survivors() == []
    assert len(read_bag(run.out / "bag", "/tip/pose")["/tip/pose"]) >= 10


def test_ctrl_c(tmp_path):
    with LiveRun(tmp_path / "out") as run:
        run.wait_for("align")
        os.killpg(run.process.pid, signal.SIGINT)
        assert_ended(run, 130, "stopped by SIGINT")
    assert "stopped by SIGINT" in (run.out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("node", "number", "cause"),
    [
        pytest.param("rcm_controller", signal.SIGKILL, "rcm_controller was killed by SIGKILL", marks=pytest.mark.slow),
        ("recorder", signal.SIGKILL, "recorder was killed by SIGKILL"),
        pytest.param("procedure", signal.SIGINT, "procedure was stopped by SIGINT", marks=pytest.mark.slow),
    ],
)
def test_a_nodes_death(tmp_path, node, number, cause):
    with LiveRun(tmp_path / "out") as run:
        run.wait_for("approach")
        run.nodes[node].send_signal(number)
        assert_ended(run, 1, cause)


def test_the_nodes_follow_a_killed_launcher(tmp_path):
    with LiveRun(tmp_path / "out", "pivot") as run:
        run.wait_for("align")
        run.process.kill()
    deadline = time.monotonic() + 60
    while run.survivors() and time.monotonic() < deadline:
        time.sleep(0.1)
    assert run.survivors() == []
    assert read_bag(run.out / "bag", "/tip/pose")["/tip/pose"]


def test_a_disk_too_full_to_record(tmp_path):
    with LiveRun(tmp_path / "out", "mosaic", "--set", f"recorder.min_free_bytes={10**18}") as run:
        assert run.finish() == 1
    assert run.output.splitlines()[-1].startswith("error: recorder failed: only ")
    assert "Traceback" not in run.output
    assert "Error occurred" not in run.output


@pytest.mark.slow
def test_a_write_that_fails_is_the_last_word_and_the_bag_stays_readable(tmp_path):
    with LiveRun(tmp_path / "out", "teleop") as run:
        run.wait_for("running")
        bag = tmp_path / "out/bag"
        resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (10**5, 10**5))  # No room for a repair either.
        resource.prlimit(run.nodes["recorder"].pid, resource.RLIMIT_FSIZE, (10**8, 10**8))
        assert run.finish() == 1
    assert run.output.splitlines()[-1].startswith("error: recorder failed: cannot ")
    with open_bag(bag) as reader:
        assert reader.message_count > 0
