"""A part's one statement of its inputs is what every host runs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from eyecell.cell.wiring import cell_parts
from eyecell.messages import topics
from support.loops import cell, settings_for
from support.runs import PATIENCE, LiveRun, eyecell

ROOT = Path(__file__).parents[2]
ADDED = """
    inputs = (Input(topics.STATE_COMMAND, "on_command"), Input(topics.CONTROL_STATUS, "on_status", polled=True))

    def on_command(self, command):
        self.host.warn(f"the added input got {command.value}")

    def on_status(self, status):
        self.host.warn(f"the added input got {status.state.value}")
"""
IN_PROCESS = """
from eyecell.cell import load_settings
from eyecell.cell.closed_loop import ClosedLoop

loop = ClosedLoop(load_settings(None, [("scenario", "pivot")]))
loop.run_until("align")
print(loop.warnings)
"""


@pytest.fixture
def edited(tmp_path):
    """The environment of a copy of the source, in which one part has two more inputs and nothing else is changed."""
    shutil.copytree(ROOT / "src", tmp_path / "copy/src")
    for name in ("config", "msg", "srv", "cmake", "package.xml", "CMakeLists.txt"):
        (tmp_path / "copy" / name).symlink_to(ROOT / name)
    with (tmp_path / "copy/src/eyecell/cell/parts/force_estimator.py").open("a", encoding="utf-8") as part:
        part.write(ADDED)
    return os.environ | {"PYTHONPATH": str(tmp_path / "copy/src")}


@pytest.mark.graph
@pytest.mark.usefixtures("ros_environment")
def test_an_input_added_to_a_part_reaches_it_live_in_closed_loop_and_in_eval(edited, tmp_path):
    with LiveRun(tmp_path / "run", "pivot", "--duration", 0.5, **edited) as run:
        assert run.finish() == 0, run.output
    in_process = subprocess.check_output([sys.executable, "-c", IN_PROCESS], env=edited, text=True, timeout=PATIENCE)
    evaluated = eyecell("eval", tmp_path / "run", "--out", tmp_path / "eval", env=edited)
    for output in (run.output, in_process, evaluated.stderr):
        assert "the added input got enable" in output
        assert "the added input got ENABLED" in output


@pytest.mark.parametrize("stereo", ["off", "detector"])
def test_every_handler_that_a_part_names_exists(stereo):
    parts = cell(stereo=stereo).bus.parts
    assert set(parts) == {"sim", *cell_parts(settings_for())}
    for part in parts.values():
        handlers = [name for source in part.all_inputs for name in (source.handler, source.on_competing_publisher)]
        handlers += [service.handler for service in part.services] + [name for _, name in part.timers]
        assert all(callable(part.method(name)) for name in handlers if name)


def test_every_stream_that_a_part_takes_has_a_part_that_gives_it():
    bus = cell(stereo="detector").bus
    given = {topic for part in bus.parts.values() for topic in part.gives}
    assert {topic.name for topic in set(bus.readers) - given if topic.kind is not topics.Kind.COMMAND} == set()


def test_a_part_cannot_publish_in_one_process_what_its_node_would_not_advertise():
    loop = cell(scenario="pivot")
    loop.bus.parts["tip_fusion"].gives = (topics.TIP_STATE,)
    with pytest.raises(KeyError, match="/tip/pose"):
        loop.tick()
