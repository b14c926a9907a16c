import json

import numpy as np
import pytest

from eyecell.geometry import spatial
from eyecell.messages import fields
from support.runs import LiveRun, eyecell, read_bag

SHOWN = ["/dense/surfels", "/dense/path", "/microscope/left/image_raw"]


@pytest.mark.graph
@pytest.mark.usefixtures("ros_environment")
@pytest.mark.parametrize("depth", ["near_light", pytest.param("measured", marks=pytest.mark.slow)])
def test_the_capsule_is_tracked_live_and_again_from_its_bag(tmp_path, depth):
    wanted = [*SHOWN, "/dense/pose", "/sim/truth/capsule", "/microscope/left/camera_info", "/microscope/left/depth"]
    settings = [f"recorder.topics:={wanted}", f"dense_slam.depth:={depth}", "sim.capsule.route:=slow"]
    with LiveRun(tmp_path / "out", "dense_slam", *settings, "--duration", 10) as run:
        assert run.finish() == 0, run.output
    bag = read_bag(run.out / "bag", *wanted)
    assert all(bag[name] for name in SHOWN)
    truth = {fields.stamp_of(message): fields.pose(message.pose) for message in bag["/sim/truth/capsule"]}
    pairs = [(fields.pose(m.pose), truth[stamp]) for m in bag["/dense/pose"] if (stamp := fields.stamp_of(m)) in truth]
    moved, truly = (
        spatial.twist(spatial.invert(first) @ last) for first, last in zip(pairs[0], pairs[-1], strict=True)
    )
    assert spatial.unit(moved[:3]) @ spatial.unit(truly[:3]) > 0.7
    assert len(np.loadtxt(run.out / "trajectory.tum")) >= len(pairs)
    assert (run.out / "surface.ply").stat().st_size > 1e6
    options = ["--topic", "/microscope/left/image_raw", *["--depth", "/microscope/left/depth"] * (depth == "measured")]
    result = eyecell("reconstruct", run.out / "bag", *options, "--out", tmp_path / "again")
    assert result.returncode == 0, result.stderr
    assert json.loads((tmp_path / "again/metrics.json").read_text())["tracked_frames"] >= 0.7 * len(pairs)
