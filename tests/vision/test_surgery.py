"""What an operation adds: any colour, a small lit field, few vessels, forceps and their shadow."""

import cv2
import numpy as np
import pytest

from eyecell.geometry import planar
from eyecell.geometry.microscope import Microscope
from eyecell.signals import Stamped
from eyecell.vision.instruments.network import FIELD, SHADOW
from eyecell.vision.instruments.segmentation import segment_frame
from eyecell.vision.lit_field import Box
from eyecell.vision.settings import SlamSettings, TipDetectorSettings
from eyecell.vision.slam import VesselSlam
from eyecell.vision.tip_detector import find_tip, locate_tip
from support.clips import CENTRE, errors, mapped, motion
from support.surgery import FIELD_CENTRE, FIELD_RADIUS, TINTS, bare_tissue, faint_vessels, operation

REST = np.eye(3)


def on_bare_tissue(frames=4, **settings):
    slam = VesselSlam(SlamSettings(**settings))
    for index in range(frames):
        slam.update(Stamped(index / 30, operation(bare_tissue(REST), seed=index)))
    return slam


@pytest.mark.parametrize("bars", [0, 150], ids=["whole frame", "between black bars"])
@pytest.mark.parametrize("tint", TINTS)
def test_the_lit_field_and_the_forceps_are_found_in_any_colour_and_the_shadow_is_not_the_tip(tint, bars):
    image = np.pad(operation(faint_vessels(REST), tint, (350, 190), (355, 235)), ((0, 0), (bars, bars), (0, 0)))
    segmentation, picture = segment_frame(image), Box(bars, 0, 640, 480)
    assert segmentation.mask(FIELD, picture).sum() == pytest.approx(np.pi * FIELD_RADIUS**2, rel=0.12)
    assert segmentation.mask(SHADOW, picture)[271, 412]
    assert not segmentation.retina(planar.rigid((-bars, 0)), (640, 480))[[215, 271], [430, 412]].any()
    tip = locate_tip(image, TipDetectorSettings())
    assert np.linalg.norm(tip.pixel - (350 + bars, 190)) < 8


def test_open_forceps_give_no_tip_to_steer_by():
    assert find_tip(operation(faint_vessels(REST), tip=(350, 190)), TipDetectorSettings()) is None


@pytest.mark.parametrize("shown", ["retina", "a shadow alone", "black", "noise"])
def test_no_tip_is_reported_without_an_instrument(shown):
    image = operation(faint_vessels(REST), shadow=(350, 200) if shown == "a shadow alone" else None)
    noise = np.random.default_rng(0).integers(0, 256, image.shape, np.uint8)
    assert locate_tip({"black": 0 * image, "noise": noise}.get(shown, image), TipDetectorSettings()) is None


@pytest.mark.parametrize("model", ["rigid", "affine"])
def test_bare_tissue_is_tracked_by_its_texture_within_the_covariance_while_forceps_go_another_way(model):
    slam, squares = on_bare_tissue(model=model), []
    for index in range(1, 30):
        truth, tip = motion(2.5 * index, 15 * np.sin(index / 5), 0.15 * index), np.array([330 + index, 220 - 2 * index])
        image = operation(bare_tissue(truth), "blue", tip, tip + 25, seed=10 + index)
        pose = slam.update(Stamped((4 + index) / 30, image))
        shift, turn = errors(pose.map_from_image, truth)
        assert pose.tracking
        assert shift < 1
        assert turn < 0.3
        assert np.linalg.det(pose.map_from_image) == pytest.approx(1, abs=0.01)
        error = planar.apply(pose.map_from_image - truth, CENTRE)
        error = np.append(error, planar.angle_of(pose.map_from_image) - planar.angle_of(truth))
        squares.append(error @ np.linalg.solve(pose.covariance, error) / 3)
    assert 1 / 5**2 < np.mean(squares) < 1.5


def test_a_featureless_field_is_lost_although_its_rim_the_forceps_and_their_shadow_stand_still():
    slam = VesselSlam()
    frames = (operation(bare_tissue(REST, 0), tip=(350, 190), shadow=(355, 235), seed=seed) for seed in range(5))
    assert not any(slam.update(Stamped(index / 30, frame)).tracking for index, frame in enumerate(frames))


@pytest.mark.parametrize("kind", ["other tissue", "dark"])
def test_unknown_texture_is_lost_and_known_texture_is_found_again_far_away(kind):
    slam, truth = on_bare_tissue(), motion(70, -45, 3)
    useless = operation(bare_tissue(REST)[::-1, ::-1]) if kind == "other tissue" else operation(bare_tissue(REST)) // 25
    assert not slam.update(Stamped(1.0, useless)).tracking
    poses = (slam.update(Stamped(1.1 + index / 30, operation(bare_tissue(truth), seed=9))) for index in range(4))
    assert errors(next(pose for pose in poses if pose.tracking).map_from_image, truth)[0] < 1


def test_a_saved_map_keeps_its_texture(tmp_path):
    on_bare_tissue().save(tmp_path / "map.npz")
    slam, truth = VesselSlam(SlamSettings(map=str(tmp_path / "map.npz"))), motion(30, 20)
    pose = slam.update(Stamped(0.0, operation(bare_tissue(truth), seed=9)))
    assert pose.tracking
    assert errors(pose.map_from_image, truth)[0] < 1


def test_resting_forceps_their_shadow_and_the_rim_are_not_mapped_as_vessels():
    maps = []
    for instrument in ({}, {"tip": (350, 190), "shadow": (355, 235)}):
        slam = VesselSlam()
        for index in range(12):
            slam.update(Stamped(index / 30, operation(faint_vessels(REST), seed=index, **instrument)))
        grid = slam.vessel_map(0)
        to_pixels = np.linalg.solve(Microscope().plane_from_image(640, 480), grid.retina_from_cells)
        maps.append(cv2.warpAffine(mapped(slam).view(np.uint8), to_pixels[:2], (640, 480)))
    clear, covered = maps
    assert covered.sum() > 200
    assert np.mean(cv2.dilate(clear, np.ones((5, 5), np.uint8))[covered > 0]) > 0.85
    assert np.linalg.norm(np.argwhere(covered)[:, ::-1] - FIELD_CENTRE, axis=1).max() < FIELD_RADIUS


@pytest.mark.parametrize("name", ["1", "2"])
def test_a_real_operation_and_its_forceps_are_tracked(data, name):
    folder, slam, poses, tips = data / "surgery" / name, VesselSlam(), [], []
    for index, path in enumerate(sorted((folder / "frames").iterdir())):
        segmentation = segment_frame(image := cv2.imread(str(path)))
        pose = slam.update(Stamped(index / 30, image), segmentation)
        tip = locate_tip(image, TipDetectorSettings(), segmentation)
        poses.append(pose.map_from_image if pose.tracking else None)
        tips.append(np.full(2, np.nan) if tip is None else tip.pixel)
    pairs = np.loadtxt(folder / "pairs.csv", delimiter=",", skiprows=1)
    misses = [
        np.linalg.norm(planar.apply(np.linalg.solve(first, second), row[2:4]) - row[4:6])
        for row in pairs
        if (first := poses[int(row[0])]) is not None and (second := poses[int(row[1])]) is not None
    ]
    assert np.sum(np.less_equal(misses, 4)) >= 0.85 * len(pairs)
    assert np.sum(np.greater(misses, 8)) <= 0.05 * len(pairs)
    labels = np.loadtxt(folder / "forceps.csv", delimiter=",", skiprows=1)
    jaws, found = labels[:, 5:].reshape(-1, 2, 2), np.array(tips)[labels[:, 0].astype(int)]
    gaps = np.linalg.norm([jaws[:, 0] - found, jaws[:, 1] - found, jaws.mean(axis=1) - found], axis=2).min(axis=0)
    assert np.mean(gaps <= 15) >= 0.9
    assert np.mean(gaps > 40) <= 0.02


@pytest.mark.parametrize("shape", [(64, 64), (64, 2000, 3), (1500, 70, 3), (481, 643, 3)])
def test_a_lone_bright_spot_or_a_ramp_in_a_frame_of_any_shape_gives_no_pose_and_no_tip(shape):
    spot, slam = cv2.circle(np.zeros(shape, np.uint8), (3, 3), 9, (255,) * 3, -1), VesselSlam()
    ramp = (np.indices(shape)[1] * 255 // shape[1]).astype(np.uint8)
    for index, image in enumerate([spot, spot, ramp, ramp, ~spot, ~spot]):
        assert not slam.update(Stamped(index / 30, image)).tracking
        assert locate_tip(image, TipDetectorSettings()) is None
