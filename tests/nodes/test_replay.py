import numpy as np
import pytest

from eyecell.bringup.services import probe_cell
from eyecell.messages import fields
from support.bags import START, STEP, write_bag
from support.runs import LiveRun, read_bag
from support.rviz import unmatched

pytestmark = [pytest.mark.graph, pytest.mark.usefixtures("ros_environment")]


def test_a_ros_1_bag_loops_from_its_middle_and_a_late_subscriber_gets_the_frames(tmp_path, monkeypatch):
    bag = write_bag(tmp_path / "é.bag", range(20), jpeg=True)
    arguments = [bag, "--loop", "--start", 0.95, "--set", "recorder.topics=[/retina/pose]"]
    with LiveRun(tmp_path / "out", *arguments, verb="play") as run:
        run.wait_for("playing")
        run.wait_for("playing")
        monkeypatch.setenv("ROS_DOMAIN_ID", run.domain)
        seen = probe_cell(print)
        run.process.terminate()
        run.finish()
    assert ["microscope", "world"] in seen["edges"]
    assert not {"/robot/servo_jp", "/robot/state_command"} & {
        name for name, found in seen["publishers"].items() if found
    }
    poses = [pose for pose in read_bag(run.out / "bag", "/retina/pose")["/retina/pose"] if pose.tracking]
    frames = np.rint(10 * (np.array([fields.stamp_of(pose) for pose in poses]) - START))
    assert frames.min() >= 10
    laps = np.split(np.arange(len(poses)), np.flatnonzero(np.diff(frames) < 0) + 1)
    assert len(laps) > 1
    for lap in laps:
        assert [poses[k].map_from_image[2] for k in lap] == pytest.approx(
            STEP * (frames[lap] - frames[lap[0]]), abs=0.5
        )


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["mosaic", "dense_slam"])
def test_a_scopes_rviz_view_names_published_topics(tmp_path, monkeypatch, scenario):
    with LiveRun(tmp_path / "out", scenario) as run:
        run.wait_for("ROS_DOMAIN_ID")
        monkeypatch.setenv("ROS_DOMAIN_ID", run.domain)
        while scenario not in (seen := probe_cell(print))["reports"] or "recorder" not in seen["reports"]:
            assert run.process.poll() is None
        assert unmatched(scenario, probe_cell(print)["publishers"]) == []
