import cv2
import numpy as np
import pytest

from eyecell.posegraph.g2o import read_graph
from support.runs import LiveRun, read_bag
from support.scope import centre_errors, write_lap

pytestmark = [pytest.mark.graph, pytest.mark.usefixtures("ros_environment")]


def test_the_live_mosaic_is_published_and_saved_at_the_end(tmp_path):
    turns = np.arange(0, 0.05, 0.003)
    truths = write_lap(tmp_path / "frames", [*turns, *turns[::-1]])
    wanted = ["/mosaic/pose", "/mosaic/path", "/mosaic/image"]
    settings = [f"recorder.topics:={wanted}", "microscope_camera.loop:=true", "microscope_camera.rate:=15"]
    with LiveRun(tmp_path / "out", "mosaic", f"camera:={tmp_path / 'frames'}", *settings, "--duration", 5) as run:
        assert run.finish() == 0, run.output
    bag = read_bag(run.out / "bag", *wanted)
    poses = np.array([[*pose.map_from_image, 0, 0, 1] for pose in bag["/mosaic/pose"] if pose.tracking]).reshape(
        -1, 3, 3
    )
    span = centre_errors(np.eye(3)[None], truths).max()
    assert np.linalg.norm(np.ptp(poses @ [119.5, 119.5, 1], axis=0)) == pytest.approx(span, rel=0.15)
    assert len(bag["/mosaic/path"][-1].poses) >= 3
    assert bag["/mosaic/image"][-1].height > 300 < len(cv2.imread(str(run.out / "mosaic.png")))
    assert len(read_graph(run.out / "graph.g2o").ids) >= 3
