import csv
import json

import cv2
import numpy as np
import pytest
from rosbags.rosbag2 import Writer

from eyecell.geometry import planar
from eyecell.messages.typestore import cell_typestore
from support import clips, surgery
from support.runs import eyecell


def poses(out):
    with (out / "poses.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_folder_gives_a_row_for_every_frame_a_map_and_a_report(tmp_path):
    frames = clips.write_frames(tmp_path / "<b>œil [red]", 12)
    (frames / "frame5.png").write_bytes(b"broken")
    result = eyecell("slam", frames, "--out", tmp_path / "out")
    assert result.returncode == 0, result.stderr
    assert "frame 5 is skipped" in result.stderr
    assert "<b>œil [red]" in result.stdout
    rows = poses(tmp_path / "out")
    assert list(rows[0]) == ["frame", "stamp", "a11", "a12", "tx", "a21", "a22", "ty", "status"]
    assert [row["status"] for row in rows] == ["tracking"] * 5 + ["lost"] + ["tracking"] * 6
    assert (float(rows[11]["tx"]), float(rows[11]["ty"])) == pytest.approx((44, -22), abs=0.5)
    assert 0.01 < np.mean(cv2.imread(str(tmp_path / "out/map.png")) > 127) < 0.2
    assert json.loads((tmp_path / "out/metrics.json").read_text())["median_frame_ms"] > 0
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;œil" in page
    assert "<b>" not in page


def test_tips_are_in_the_inputs_pixels_and_the_overlay_rings_them(tmp_path):
    for index, tip in enumerate([(350, 190), None, (330, 170)]):
        image = surgery.operation(surgery.faint_vessels(np.eye(3)), tip=tip, seed=index)
        cv2.imwrite(str(tmp_path / f"{index}.png"), cv2.resize(image, None, fx=2, fy=2))
    assert eyecell("slam", tmp_path, "--overlay", "--out", tmp_path / "out").returncode == 0
    header, *rows = (line.split(",") for line in (tmp_path / "out/tips.csv").read_text().splitlines())
    assert (header, rows[1]) == (["frame", "stamp", "u", "v"], ["1", "0.033333", "", ""])
    tips = np.array([rows[0][2:], rows[2][2:]], float)
    assert tips == pytest.approx(np.array([[700, 380], [660, 340]]), abs=16)
    video = cv2.VideoCapture(str(tmp_path / "out/overlay.mp4"))
    assert video.get(cv2.CAP_PROP_FRAME_COUNT) == 3
    ring = np.argwhere(cv2.inRange(video.read()[1], (0, 0, 190), (100, 100, 255)))
    assert ring.mean(axis=0)[::-1] == pytest.approx(tips[0], abs=2)


def test_a_second_run_goes_on_in_the_first_ones_map_and_its_files_agree(tmp_path):
    assert eyecell("slam", clips.write_frames(tmp_path / "a", 6), "--out", tmp_path / "first").returncode == 0
    (tmp_path / "b").mkdir()
    cv2.imwrite(str(tmp_path / "b/0.png"), clips.view(clips.motion(80, 50)))
    cv2.imwrite(str(tmp_path / "b/1.png"), clips.view(clips.motion(80, 50))[:400])
    result = eyecell("slam", "b", "--map", "first/map.npz", "--out", "second", cwd=tmp_path)
    assert result.stderr == "warning: at frame 1, the frame size changed from 640x480 to 640x400\n"
    out = tmp_path / "second"
    assert [(float(row["tx"]), float(row["ty"])) for row in poses(out)] == [pytest.approx((80, 50), abs=0.5)] * 2
    to_first = np.vstack([json.loads((out / "metrics.json").read_text())["map_png_to_first_frame"], [0, 0, 1]])
    lines = np.loadtxt(out / "centrelines.csv", delimiter=",", skiprows=1)
    x, y = np.rint(planar.apply(np.linalg.inv(to_first), lines[:, 1:3])).astype(int).T
    assert np.mean(cv2.imread(str(out / "map.png"), 0)[y, x] > 127) > 0.95
    assert 2 < np.median(lines[:, 3]) < 10
    refused = eyecell("slam", "b", "--map", "first/map.png", "--out", "third", cwd=tmp_path)
    assert "map.png is damaged or is not an eyecell map" in refused.stderr
    assert not (tmp_path / "third").exists()


def test_a_bag_of_compressed_images_keeps_its_stamps(tmp_path):
    store, kind = cell_typestore(), "sensor_msgs/msg/CompressedImage"
    with Writer(tmp_path / "bag", version=8) as bag:
        topic = bag.add_connection("/scope/compressed", kind, typestore=store)
        for index in range(3):
            header = store.types["std_msgs/msg/Header"](
                store.types["builtin_interfaces/msg/Time"](100, index * 10**7), ""
            )
            data = cv2.imencode(".jpg", clips.view(clips.motion(5 * index, 0)))[1].ravel()
            bag.write(topic, index, store.serialize_cdr(store.types[kind](header, "jpeg", data), kind))
    assert eyecell("slam", tmp_path / "bag", "--out", tmp_path / "out").returncode == 0
    last = poses(tmp_path / "out")[-1]
    assert (last["stamp"], float(last["tx"])) == ("100.020000", pytest.approx(10, abs=0.5))


@pytest.mark.parametrize("suffix", [".bag", ".mcap", ".db3"])
def test_a_damaged_bag_gets_one_line(tmp_path, suffix):
    (tmp_path / f"a{suffix}").write_bytes(np.random.default_rng(0).bytes(5000))
    [line] = eyecell("slam", f"a{suffix}", cwd=tmp_path).stderr.splitlines()
    assert line.startswith(f"error: cannot read the bag a{suffix}")


def test_black_frames_give_an_empty_map_and_a_warning(tmp_path):
    cv2.imwrite(str(tmp_path / "0.png"), np.zeros((480, 640), np.uint8))
    result = eyecell("slam", tmp_path, "--out", tmp_path / "out")
    assert (result.returncode, result.stderr) == (0, "warning: no frame shows enough vessels, so the map is empty\n")
    assert poses(tmp_path / "out")[0]["status"] == "lost"


@pytest.mark.slow
def test_a_real_hazy_video_is_mapped(data, tmp_path):
    assert eyecell("slam", data / "retina_video/video_10", "--out", tmp_path).returncode == 0
    assert np.mean([row["status"] == "tracking" for row in poses(tmp_path)]) > 0.75
    _, _, runs, _ = cv2.connectedComponentsWithStats((cv2.imread(str(tmp_path / "map.png"), 0) > 127).view(np.uint8))
    assert np.sum(runs[1:, cv2.CC_STAT_WIDTH] > 120) >= 2, "both vascular arcades should be unbroken"
