"""The map's services and pictures on the live graph."""

import os

import numpy as np
import pytest

from support.runs import LiveRun, eyecell, read_bag

pytestmark = [pytest.mark.graph, pytest.mark.usefixtures("ros_environment")]


def test_the_map_is_saved_reset_and_loaded_from_the_command_line_and_drawn_on_the_image(tmp_path):
    recorded = ["/retina/overlay", "/retina/vessels", "/retina/pose"]
    slow = ["--set", "sim.real_time_factor=0.1", "--set", f"recorder.topics=[{', '.join(recorded)}]"]
    with LiveRun(tmp_path / "out", "teleop", *slow) as run:
        run.wait_for("running")
        environment = os.environ | {"ROS_DOMAIN_ID": run.domain}
        commands = [("save", "my map.npz"), ("reset",), ("load", "my map.npz"), ("load", "missing.npz")]
        results = [eyecell("map", *words, cwd=tmp_path, env=environment) for words in commands]
        run.process.terminate()
        run.finish()
    assert [result.returncode for result in results] == [0, 0, 0, 1], [result.stderr for result in results]
    assert results[-1].stderr == f"error: cannot read {tmp_path / 'missing.npz'}: No such file or directory\n"
    bag = read_bag(run.out / "bag", *recorded)
    line_counts = [len(vessels.counts) for vessels in bag["/retina/vessels"]]
    assert line_counts.count(0) == 1, "the reset empties the latched map"
    assert line_counts[-1] > 20
    assert bag["/retina/pose"][-1].tracking
    overlay = bag["/retina/overlay"][-1]
    assert 0.005 < np.mean(overlay.data.reshape(-1, 3)[:, 1] > 220) < 0.1
