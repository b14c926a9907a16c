import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
import trimesh

from eyecell.dense import tracking
from eyecell.dense.deformation import DeformationGraph
from eyecell.dense.frames import Preparer
from eyecell.dense.sampling import pyramid
from eyecell.dense.settings import DenseSettings
from eyecell.dense.slam import DenseSlam
from eyecell.dense.surfels import SURFEL, positions
from eyecell.files.camera_file import write_camera
from eyecell.files.images import read_depth, read_image
from eyecell.geometry import spatial
from eyecell.geometry.lens import Lens
from eyecell.jobs.capsule_scores import score_capsule
from eyecell.jobs.reconstruct import reconstruct
from eyecell.sim.capsule import LENS, Capsule
from support.runs import eyecell


@pytest.fixture(scope="module")
def capsule():
    return Capsule("loopy", 2)


@pytest.fixture(scope="module")
def shots(capsule):
    return [capsule.render(index / 10) for index in range(24)]


def run(shots, **settings):
    slam = DenseSlam(DenseSettings(**settings), LENS)
    frames = ((shot.stamp, shot.image, shot.depth if settings.get("depth") == "measured" else None) for shot in shots)
    return slam, reconstruct(frames, slam, pytest.fail)


def scores(result, capsule, shots):
    truth, distance = np.array([shot.pose for shot in shots]), np.mean([shot.depth.mean() for shot in shots])
    return [metric.value for metric in score_capsule(result, capsule.stomach, truth, distance)]


def depth_error(depth, truth):
    depth, truth = depth[depth > 0], truth[depth > 0]
    return np.mean(np.abs(depth * np.median(truth) / np.median(depth) / truth - 1))


def test_parallax_brings_the_path_within_1_percent_and_the_surface_within_5(capsule, shots):
    result, shading_alone = run(shots)[1], run(shots, parallax=False)[1]
    assert result.matches.all()
    path, surface, _ = scores(result, capsule, shots)
    assert path < min(1, scores(shading_alone, capsule, shots)[0])
    assert surface < 5


def test_measured_depth_gives_the_path_in_metres(shots):
    truth = spatial.invert(shots[0].pose) @ np.array([shot.pose for shot in shots[:12]])
    assert run(shots[:12], depth="measured")[1].poses[:, :3, 3] == pytest.approx(truth[:, :3, 3], abs=1e-3)


def test_closing_the_loop_cuts_the_drift():
    capsule = Capsule("loopy", 2)
    capsule.route = replace(capsule.route, seconds=8, sweeps=0, turns=1)
    lap = [capsule.render(index / 10) for index in range(95)]
    (slam, closed), (_, drifting) = run(lap), run(lap, close_loops=False)
    assert slam.model.loops == 1
    assert scores(closed, capsule, lap)[0] < 0.7 * scores(drifting, capsule, lap)[0]


def test_useless_frames_are_lost_and_leave_the_map_alone_until_a_known_place_returns(shots):
    slam, result = run(shots)
    before, noise = slam.model.map.surfels.copy(), np.random.default_rng(0).integers(60, 200, (240, 320, 3), np.uint8)
    elsewhere = shots[5].image[::-1].copy()
    for image in (
        0 * noise,
        0 * noise + 255,
        0 * noise + 128,
        cv2.convertScaleAbs(shots[-1].image, alpha=9),
        noise,
        elsewhere,
    ):
        assert slam.update(3.0, image) is None
    assert np.array_equal(slam.model.map.surfels, before)
    assert slam.update(4.0, shots[1].image).pose[:3, 3] == pytest.approx(result.poses[1, :3, 3], abs=1e-3)


def test_going_over_the_same_ground_again_adds_little(shots):
    slam, sizes, there_and_back = DenseSlam(DenseSettings(), LENS), [], [*shots[:8], *shots[8:0:-1]]
    for index, shot in enumerate(4 * there_and_back):
        assert slam.update(index / 10, shot.image)
        sizes.append((slam.model.map.count, len(slam.model.graph.kept)))
    assert (np.array(sizes[-1]) <= 1.1 * np.array(sizes[31])).all()


def test_a_full_map_gives_up_its_oldest_surfels_and_goes_on(shots):
    slam, result = run(shots, max_surfels=200_000)
    assert result.matches.all()
    assert slam.model.map.surfels["seen"].min() > 0


def test_a_false_start_is_given_up(shots):
    result = run([shots[0]._replace(image=shots[0].image[::-1].copy()), *shots[1:]])[1]
    assert np.flatnonzero(result.matches).tolist() == list(range(16, 24))


def test_without_texture_the_depth_alone_aligns_two_frames(shots):
    (old, new), blank, everywhere = shots[:2], np.zeros((240, 320), np.float32), np.ones((240, 320), bool)
    view = tracking.View(np.eye(4), LENS, blank, everywhere, old.depth)
    found = tracking.align(view, pyramid(blank, everywhere), new.depth, LENS, np.eye(4), tracking.MEASURED)
    truth = spatial.invert(new.pose) @ old.pose
    assert spatial.length((found.frame_from_view - truth)[:3, 3]) < 0.3 * spatial.length(truth[:3, 3])


def test_the_near_light_model_beats_tsai_and_shah_who_beat_a_flat_wall(shots):
    errors = [
        np.mean(
            [
                depth_error(Preparer(LENS, DenseSettings(depth=model), s.image).prepare(s.image).depth, s.depth)
                for s in shots
            ]
        )
        for model in ("near_light", "tsai_shah")
    ]
    assert 2 * errors[0] < errors[1] < np.mean([depth_error(np.ones((240, 320)), shot.depth) for shot in shots])


def test_glare_is_found_and_painted_over():
    wet, dry = Capsule("fast", 2), Capsule("fast", 2)
    dry.route = replace(dry.route, wetness=0)
    glossy, matt = wet.render(2.0).image, dry.render(2.0).image.astype(int)
    frame, glare = Preparer(LENS, DenseSettings(), glossy).prepare(glossy), glossy[..., 1] - matt[..., 1] > 40
    assert frame.usable[glare].mean() < 0.03 < 0.7 < frame.usable.mean()
    assert np.abs(frame.colour - matt)[glare].mean() < np.abs(glossy - matt)[glare].mean() / 4


@pytest.mark.parametrize("fisheye", [False, True])
def test_a_distorted_frame_is_made_straight(shots, fisheye):
    lens = Lens(LENS.size, LENS.pinhole, (0.05, 0, 0, 0) if fisheye else (0.1, 0, 0.01, 0, 0), fisheye)
    pixels = np.indices(lens.size, float).T.reshape(-1, 1, 2)
    source = (cv2.fisheye if fisheye else cv2).undistortPoints(
        pixels, lens.matrix, np.array(lens.distortion), P=lens.matrix
    )
    bent = cv2.remap(
        shots[0].image, source.reshape(240, 320, 2).astype(np.float32), None, cv2.INTER_LINEAR, borderMode=1
    )
    straight = Preparer(lens, DenseSettings(), bent).reduce(bent, cv2.INTER_AREA)
    assert cv2.absdiff(straight, shots[0].image)[40:200, 60:260].mean() < 1.5


def test_the_two_ends_of_a_loop_bend_apart_though_they_lie_in_one_place():
    patch, turn = (
        np.random.default_rng(0).normal(0, [1, 1, 0.2], (200, 3)),
        spatial.from_twist(np.array([0.3, 0, 0, 0.2, 0, 0])),
    )
    before = [patch + np.array([9 * min(k, 6 - k), 0, 0]) for k in range(7)]
    after = [points if k < 3 else 1.1 * spatial.apply(turn, points) for k, points in enumerate(before)]
    surfels = np.zeros(2, SURFEL)
    surfels["nz"], surfels["radius"], surfels["keyframe"] = 1, 1, [0, 6]
    DeformationGraph(before, after).bend(surfels, np.arange(7))
    assert positions(surfels) == pytest.approx(np.array([[0, 0, 0], [0.33, 0, 0]]), abs=0.01)
    assert [surfels[1][name] for name in ("nx", "ny", "nz", "radius")] == pytest.approx([*turn[:3, 2], 1.1], abs=0.01)


def test_real_sinus_frames_follow_the_reference(data, tmp_path):
    result = eyecell("reconstruct", data / "sinus/frames", "--camera", data / "sinus/camera.yaml", "--out", tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert json.loads((tmp_path / "metrics.json").read_text())["tracked_frames"] == 35
    ours, theirs = (np.loadtxt(path)[:, 1:4] for path in (tmp_path / "trajectory.tum", data / "sinus/reference.tum"))
    misses = spatial.apply(spatial.fit_similarity(ours, theirs), ours) - theirs
    assert np.sqrt(np.mean(np.sum(misses**2, axis=1))) < 0.017


def test_rendered_colons_get_their_depth_from_shading(data):
    lens, errors = Lens((475, 475), np.array([227.6, 227.6, 237, 237])), []
    for index in range(10):
        image = read_image(data / f"simcol/FrameBuffer_{index:04d}.png")
        preparer = Preparer(lens, DenseSettings(), image)
        truth = preparer.reduce(read_depth(data / f"simcol/Depth_{index:04d}.png"), cv2.INTER_NEAREST_EXACT)
        errors.append(depth_error(preparer.prepare(image).depth, truth))
    assert np.mean(errors) < 0.2


def test_the_command_keeps_a_row_for_each_frame_and_writes_a_surface_that_another_library_reads(shots, tmp_path):
    write_camera(tmp_path / "camera.yaml", LENS)
    for name in ("frames", "depth"):
        (tmp_path / name).mkdir()
    for index, shot in enumerate(shots[:6]):
        cv2.imwrite(str(tmp_path / f"frames/{index}.png"), shot.image)
        cv2.imwrite(str(tmp_path / f"depth/{index}.png"), np.uint16(1e5 * shot.depth))
    (tmp_path / "frames/3.png").write_bytes(b"damaged")
    options = ["--camera", "camera.yaml", "--depth", "depth", "--set", "dense_slam.depth_unit=1e-5", "--save-depth"]
    result = eyecell("reconstruct", "frames", *options, "--out", "out", cwd=tmp_path)
    assert (result.returncode, len(result.stderr.splitlines())) == (0, 1), result.stderr
    rows = np.loadtxt(tmp_path / "out/trajectory.tum")
    assert spatial.from_quaternion(rows[5, 1:4], rows[5, 4:]) == pytest.approx(
        spatial.invert(shots[0].pose) @ shots[5].pose, abs=0.02
    )
    assert [line.endswith("lost") for line in (tmp_path / "out/frames.csv").read_text().split()[1:]] == [
        0,
        0,
        0,
        1,
        0,
        0,
    ]
    assert read_depth(tmp_path / "out/depth/000005.tiff") == pytest.approx(shots[5].depth, abs=2e-5)
    cloud = trimesh.load(tmp_path / "out/surface.ply")
    assert np.median(cloud.vertices[:, 2]) == pytest.approx(np.median(shots[0].depth), rel=0.15)
    assert cloud.colors[:, :3].mean(axis=0) == pytest.approx(shots[2].image.mean(axis=(0, 1))[::-1], rel=0.15)
