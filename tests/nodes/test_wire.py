"""eyecell's own packing of messages, against rclpy's. It runs in a process that can import the built messages."""

import subprocess
import sys
from pathlib import Path

import pytest

from eyecell.messages import topics
from support.runs import LiveRun, read_bag

pytestmark = pytest.mark.graph


@pytest.mark.parametrize("check", ["agrees_with_rclpy", "survives_damage"])
def test_every_topics_type(check, ros_environment):
    command = [sys.executable, "-m", "support.wire_checks", check]
    result = subprocess.run(command, cwd=Path(__file__).parents[1], env=ros_environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert int(result.stdout) > 500


@pytest.mark.usefixtures("ros_environment")
def test_on_rclpys_public_api_alone_the_cell_runs_and_another_library_reads_its_bag(tmp_path):
    with LiveRun(tmp_path / "run", "pivot", "--duration", 0.5, EYECELL_PLAIN_RCLPY="1") as run:
        assert run.finish() == 0, run.output
    assert "Traceback" not in run.output
    bag = read_bag(tmp_path / "run/bag", *(topic.name for topic in topics.RECORDED))
    assert min(len(bag["/robot/servo_jp"]), len(bag["/tip/pose"])) >= 10
