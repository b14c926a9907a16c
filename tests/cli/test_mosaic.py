import json

import cv2
import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.posegraph.g2o import read_graph, write_graph
from eyecell.sim.spiral import NOISES, position_error, spiral
from eyecell.vision.vessel_probability import VesselModel, segment
from eyecell.vision.vessels.network import WEIGHTS
from support.clips import photograph
from support.runs import eyecell
from support.scope import centre_errors, write_lap


def read_poses(path):
    rows = np.genfromtxt(path, delimiter=",", dtype=str)[1:]
    return np.array([[*row[2:8], 0, 0, 1] for row in rows], float).reshape(-1, 3, 3), rows[:, -1]


def test_a_folder_gives_poses_a_picture_and_a_graph_that_agree(tmp_path):
    truths = write_lap(tmp_path / "frames", np.arange(0, 0.2, 0.006))
    (tmp_path / "frames/7.png").write_bytes(b"damaged")
    result = eyecell("mosaic", "frames", "--out", "out", cwd=tmp_path)
    assert (result.returncode, len(result.stderr.splitlines())) == (0, 1), result.stderr
    poses, status = read_poses(tmp_path / "out/poses.csv")
    assert np.flatnonzero(status == "lost").tolist() == [7]
    travel = 0.2 * 2 * np.pi * 330
    assert np.delete(centre_errors(poses, truths), 7).max() < 0.01 * travel
    file = read_graph(tmp_path / "out/graph.g2o")
    assert file.graph.poses == pytest.approx(poses[file.ids], abs=1e-5)
    assert np.median(file.graph.squares()) < 20
    to_first = np.array(json.loads((tmp_path / "out/metrics.json").read_text())["mosaic_png_to_first_frame"])
    seen = cv2.warpAffine(cv2.imread(str(tmp_path / "out/mosaic.png")), to_first, (240, 240))
    assert cv2.absdiff(seen, cv2.imread(str(tmp_path / "frames/0.png")))[100:140, 100:140].mean() < 6


def test_ready_made_maps_are_registered_in_place_of_blank_frames(tmp_path):
    truths = write_lap(tmp_path / "maps", np.arange(0.6, 0.63, 0.006))
    (tmp_path / "frames").mkdir()
    for path in (tmp_path / "maps").iterdir():
        cv2.imwrite(str(path), 255 - cv2.blur(cv2.imread(str(path))[40:200, 40:200, 1], (3, 3)))
        cv2.imwrite(str(tmp_path / "frames" / path.name), np.full((320, 320, 3), 99, np.uint8))
    assert eyecell("mosaic", "frames", "--maps", "maps", "--out", "out", cwd=tmp_path).returncode == 0
    from_frame = np.array([[0.5, 0, 39.75], [0, 0.5, 39.75], [0, 0, 1]])
    assert (
        centre_errors(from_frame @ read_poses(tmp_path / "out/poses.csv")[0] @ np.linalg.inv(from_frame), truths).max()
        < 1.5
    )


def test_a_graph_is_solved_about_its_fixed_vertex_and_false_lines_are_named(tmp_path):
    graph, truth = spiral(NOISES[0], 91, 0, 0.02)
    write_graph(tmp_path / "in.g2o", graph, fixed=1)
    assert eyecell("optimize", "in.g2o", "--out", "out", cwd=tmp_path).returncode == 0
    metrics, solved = (
        json.loads((tmp_path / "out/metrics.json").read_text()),
        read_graph(tmp_path / "out/graph.g2o").graph,
    )
    assert metrics["rejected_lines"] == [592, 593]
    assert metrics["final_cost"] < 700 < metrics["initial_cost"]
    assert solved.poses[1] == pytest.approx(graph.poses[1])
    assert position_error(solved.poses, truth) < position_error(graph.poses, truth) / 3


def test_a_small_grey_photograph_gives_the_same_vessels_as_its_original(tmp_path):
    cv2.imwrite(str(tmp_path / "small.png"), cv2.resize(photograph()[..., 1], (565, 565), interpolation=cv2.INTER_AREA))
    assert eyecell("vessels", "small.png", "--out", "out", cwd=tmp_path).returncode == 0
    small = cv2.imread(str(tmp_path / "out/vessels.png"), 0) > 127
    whole = cv2.resize(segment(photograph(), VesselModel()), (565, 565), interpolation=cv2.INTER_AREA) > 0.5
    assert 0.03 < small.mean() < 0.15
    assert 2 * np.sum(small & whole) / (small.sum() + whole.sum()) > 0.8


def test_a_narrow_camera_gives_the_same_vessels_as_a_wide_one():
    middle = np.s_[180:620, 100:540]
    wide = segment(photograph(), VesselModel())[middle] > 0.5
    narrow = segment(np.ascontiguousarray(photograph()[middle]), VesselModel()) > 0.5
    assert 2 * np.sum(wide & narrow) / (wide.sum() + narrow.sum()) > 0.85


def test_a_model_that_does_not_fit_is_named(tmp_path):
    (tmp_path / "text.onnx").write_text("not a model")
    with pytest.raises(InputError, match="not an ONNX model"):
        VesselModel(str(tmp_path / "text.onnx"))
    with pytest.raises(InputError, match="does not take an input of 1 x 3"):
        segment(photograph()[:99, 600:699], VesselModel(str(WEIGHTS)), 64)


@pytest.mark.slow
@pytest.mark.parametrize(("folder", "name", "suffix"), [("hrf", "03_h", "tif"), ("chase", "05L", "png")])
def test_vessels_from_either_camera_agree_with_the_experts(data, folder, name, suffix):
    label, field = (cv2.imread(str(data / folder / part / f"{name}.{suffix}"), 0) > 127 for part in ("labels", "masks"))
    found = field & (segment(cv2.imread(str(data / folder / "images" / f"{name}.jpg")), VesselModel()) > 0.5)
    assert 2 * np.sum(found & label) / (found.sum() + label.sum()) > 0.78
