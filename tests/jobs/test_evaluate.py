import csv
import json

import numpy as np
import pytest

from eyecell.bringup.graph import describe_graph
from eyecell.bringup.replay import ros2_command
from eyecell.cell import load_settings
from eyecell.errors import EyecellError, InputError
from eyecell.evaluation.scores.estimates import MAX_PLOTTED, Series
from eyecell.files.bags.layout import bag_files
from eyecell.files.bags.writer import BagWriter
from eyecell.jobs.evaluate import evaluate
from eyecell.messages import topics
from eyecell.messages.bags import bag_footage
from eyecell.messages.typestore import cell_typestore
from support.bags import START, STEP, write_bag
from support.runs import eyecell


def run(bag, out, **changes):
    out.mkdir()
    return evaluate("", load_settings(None, [("bag", str(bag)), *changes.items()]), out)


def shifts(out):
    return np.atleast_1d(np.genfromtxt(out / "poses.csv", delimiter=",", names=True)["tx"])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mcaps", {"packing": "STORAGE"}),
        ("a.sqlite", {"packing": "FILE", "jpeg": True}),
        ("a.sqlite", {"packing": "MESSAGE"}),
        ("é a.bag", {"packing": "LZ4", "jpeg": True}),
    ],
)
def test_each_kind_of_bag_is_tracked_under_a_foreign_topic_name(tmp_path, name, options):
    result = run(write_bag(tmp_path / name, range(6), **options), tmp_path / "out")
    assert (result.estimators, result.failure, result.warnings) == (["vessel_slam"], "", {})
    assert shifts(tmp_path / "out") == pytest.approx(STEP * np.arange(6), abs=0.5)
    assert np.loadtxt(tmp_path / "out/retina.tum")[:, 0] == pytest.approx(START + np.arange(6) / 10, rel=0, abs=1e-5)


def test_the_parts_of_a_split_bag_are_read_in_order(tmp_path):
    (tmp_path / "parts").mkdir()
    write_bag(tmp_path / "parts/run_9.bag", range(3))
    write_bag(tmp_path / "parts/run_10.bag", range(3, 6))
    run(tmp_path / "parts", tmp_path / "out")
    assert shifts(tmp_path / "out") == pytest.approx(STEP * np.arange(6), abs=0.5)


@pytest.mark.parametrize(
    ("name", "packing"),
    [("a.mcaps", None), ("a.mcaps", "STORAGE"), ("a.sqlite", None), ("a.bag", None), ("a.bag", "LZ4")],
)
def test_a_bag_cut_short_gives_every_frame_before_the_cut_and_stays_as_it_is(tmp_path, name, packing):
    file = bag_files(write_bag(tmp_path / name, range(8), packing=packing))[0]
    file.write_bytes(kept := file.read_bytes()[: file.stat().st_size * 11 // 16])
    result = run(tmp_path / name, tmp_path / "out")
    whole = 4 if packing == "STORAGE" else 5  # Packed, the first of a chunk's two frames takes nearly all of it.
    assert shifts(tmp_path / "out") == pytest.approx(STEP * np.arange(whole), abs=0.5)
    assert [text[:24] for text in result.warnings] == ["the bag was not finished"]
    assert file.read_bytes() == kept


@pytest.mark.parametrize("name", ["a.mcaps", "a.sqlite", "a.bag"])
def test_a_bag_with_random_damage_is_read_or_refused_with_a_reason(tmp_path, name):
    file, rng = bag_files(write_bag(tmp_path / name, range(2), jpeg=True))[0], np.random.default_rng(0)
    whole, outcomes = np.frombuffer(file.read_bytes(), np.uint8), set()
    for _ in range(12):
        damaged = whole[: rng.integers(len(whole))].copy()
        damaged[rng.integers(min(len(damaged), 6000), size=3)] = rng.integers(256, size=3)
        file.write_bytes(damaged.tobytes())
        try:
            outcomes.add(len(list(bag_footage(tmp_path / name).frames)))
        except InputError:
            outcomes.add("refused")
    assert {"refused"} <= outcomes <= {0, 1, 2, "refused"}


def test_a_sweep_over_bags_is_compared_in_one_report_and_a_bad_bag_fails_alone(tmp_path):
    write_bag(tmp_path / "=a.bag", range(5))
    (tmp_path / "b.mcap").write_bytes(b"not a bag")
    result = eyecell(
        "eval", "=a.bag", "b.mcap", "--sweep", "vessel_slam.model=rigid,affine", "--out", "out", cwd=tmp_path
    )
    assert (result.returncode, result.stderr.count("error: b.mcap")) == (1, 2), result.stderr
    with (tmp_path / "out/runs.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["retina_tracked_share"] for row in rows] == ["100.0", "100.0", "", ""]
    assert rows[1]["input"] == "'=a.bag vessel_slam.model=affine"
    assert "model: affine" in (tmp_path / "out/run-2/settings.yaml").read_text()
    assert json.loads((tmp_path / "out/metrics.json").read_text())["failed_runs"] == 2
    run(tmp_path / "=a.bag", tmp_path / "again")
    assert (tmp_path / "again/poses.csv").read_text() == (tmp_path / "out/run-1/poses.csv").read_text()


@pytest.mark.parametrize("name", ["nav2_turtlebot.mcap", "tf_example", "tf_example.bag"])
def test_a_bag_without_inputs_is_answered_with_what_it_has_and_what_is_needed(data, tmp_path, name):
    failure = run(data / "bags" / name, tmp_path / "out").failure
    assert all(text in failure for text in ("It has", "/tf (tf2_msgs/msg/TFMessage)", "/oct/volume", "--remap"))


def test_other_peoples_images_are_read(data, tmp_path):
    result = run(data / "bags/aruco_images.bag", tmp_path / "out")
    assert (result.failure, result.estimators) == ("", ["vessel_slam"])
    assert len(shifts(tmp_path / "out"))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"replay.remap": ["/scope/image:=/robot/servo_jp"]}, "one of the cell's inputs"),
        ({"replay.remap": ["/scope/image:=/oct/volume"]}, "no eyecell_ros/msg/OctVolume on /scope/image"),
        ({"replay.start": 9}, "cannot start at 9 s"),
    ],
)
def test_a_wrong_request_is_named(tmp_path, changes, cause):
    assert cause in run(write_bag(tmp_path / "a.bag", range(2)), tmp_path / "out", **changes).failure


def test_a_bag_gives_its_settings_but_cannot_open_discovery_or_name_a_device(tmp_path):
    recorded = load_settings(
        None, [("robot", "sher"), ("discovery", "subnet"), ("arm", "ros2_control"), ("duration", 3)]
    )
    BagWriter(tmp_path / "bag", cell_typestore(), recorded.to_yaml()).close()
    settings = load_settings(None, [("bag", str(tmp_path / "bag"))])
    assert (settings.robot.name, settings.discovery, settings.devices.arm, settings.sim.duration) == (
        "sher",
        "localhost",
        "sim",
        0,
    )
    metadata = tmp_path / "bag/metadata.yaml"
    metadata.write_text(metadata.read_text().replace("eyecell_bag_version: '1'", "eyecell_bag_version: '2'"))
    with pytest.raises(EyecellError, match="format version 2"):
        load_settings(None, [("bag", str(tmp_path / "bag"))])


def test_a_replay_starts_no_controller_or_driver_whatever_the_settings_say(tmp_path):
    settings = load_settings(
        None, [("bag", str(write_bag(tmp_path / "a.bag", range(2)))), ("arm", "ros2_control"), ("camera", "0")]
    )
    assert [node.name for node in describe_graph(settings, tmp_path, {})] == ["player", "vessel_slam"]
    command = ros2_command(settings, {topics.LEFT_IMAGE: "/scope/image"})
    assert command[-4:] == ["--topics", "/scope/image", "--remap", "/scope/image:=/microscope/left/image_raw"]


def test_a_series_keeps_exact_statistics_and_few_samples():
    series = Series()
    for value in [*range(20_000), np.nan]:
        series.add(value, value)
    assert (series.count, series.mean, series.worst) == (20_000, 9999.5, 19_999)
    assert MAX_PLOTTED / 2 <= len(series.samples) <= MAX_PLOTTED
    assert series.samples[-1][0] > 19_900
