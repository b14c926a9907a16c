"""The fault campaign's command, and what a run leaves behind when its nodes are killed."""

import csv
import json
import re
import signal
import time
from pathlib import Path

import pytest

from eyecell.messages.bags import open_bag
from support.runs import LiveRun, eyecell

pytestmark = pytest.mark.graph

QUICK = ["--set", "sim.camera.rate=15"]


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param("procedure:restarted", marks=pytest.mark.slow),
        "/robot/servo_jp:second_publisher",
        pytest.param("rcm_controller:stopped", marks=pytest.mark.slow),
        pytest.param("/robot/servo_cv:second_publisher", marks=pytest.mark.slow),
        pytest.param("arm:clock_step", marks=pytest.mark.slow),
        pytest.param("recorder:full_disk", marks=pytest.mark.slow),
    ],
)
def test_the_live_cell_takes_a_fault_safely_and_names_it(fault, tmp_path):
    result = eyecell("faults", fault, "--seeds", 0, *QUICK, "--out", tmp_path)
    [row] = csv.DictReader((tmp_path / "faults.csv").read_text(encoding="utf-8").splitlines())
    assert (result.returncode, row["problem"], row["graph"]) == (0, "", "live"), result.stderr
    assert row["report"]
    assert json.loads((tmp_path / "metrics.json").read_text())["live_runs"] == 1


@pytest.mark.slow
def test_on_rclpys_public_api_alone_the_cell_still_notices_a_second_publisher(tmp_path, monkeypatch):
    monkeypatch.setenv("EYECELL_PLAIN_RCLPY", "1")
    result = eyecell("faults", "/robot/servo_jp:second_publisher", "--seeds", 0, *QUICK, "--out", tmp_path)
    [row] = csv.DictReader((tmp_path / "faults.csv").read_text(encoding="utf-8").splitlines())
    assert (result.returncode, row["problem"]) == (0, ""), result.stderr
    assert "second publisher" in row["report"]


def test_a_killed_recorder_loses_under_a_second_and_leaves_no_process_or_shared_memory(tmp_path):
    """Without pictures it takes longest to fill a chunk."""
    with LiveRun(tmp_path / "run", "pivot") as run:
        run.wait_for("lean")
        heard = float(run.output.splitlines()[-1].split()[0])
        maps = "".join(Path(f"/proc/{node.pid}/maps").read_text() for node in run.nodes.values())
        segments = set(re.findall(r"/dev/shm/fast[a-z]+_[0-9a-f]+$", maps, re.MULTILINE))
        run.nodes["sim"].send_signal(signal.SIGSTOP)
        time.sleep(1)
        run.nodes["recorder"].kill()
        run.nodes["sim"].kill()
        assert run.finish() == 1
    assert run.survivors() == []
    assert len(segments) >= len(run.nodes)
    assert not any(Path(segment).exists() for segment in segments)
    with open_bag(tmp_path / "run/bag") as reader:
        assert reader.end_time / 1e9 >= heard
    assert eyecell("eval", tmp_path / "run", "--out", tmp_path / "eval").returncode == 0
