import json

import cv2
import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.geometry import planar, spatial
from eyecell.geometry.microscope import Microscope
from eyecell.signals import Stamped
from eyecell.vision.settings import SlamSettings
from eyecell.vision.slam import VesselSlam
from support.clips import CENTRE, errors, mapped, motion, photograph, started, view


@pytest.mark.parametrize("grey", [False, True])
def test_a_moving_retina_is_tracked_to_a_fraction_of_a_pixel(grey):
    slam = VesselSlam()
    for index in range(25):
        truth = motion(7.3 * index, 40 * np.sin(index / 5), 0.3 * index)
        image = view(truth, index)
        pose = slam.update(Stamped(index / 30, cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if grey else image))
        shift, turn = errors(pose.map_from_image, truth)
        assert pose.tracking
        assert shift < 0.5
        assert turn < 0.1
    assert mapped(slam).shape[1] > (640 + 170) / 2


def test_the_affine_model_follows_a_zoom():
    slam = started(model="affine")
    for index in range(1, 11):
        truth = planar.about(CENTRE, np.diag([1 + 0.01 * index, 1 + 0.008 * index, 1]))
        pose = slam.update(Stamped(1 + index / 30, view(truth, index)))
    assert pose.map_from_image[:2, :2] == pytest.approx(truth[:2, :2], abs=0.004)


@pytest.mark.parametrize("kind", ["black", "blank", "noise", "another retina"])
def test_a_useless_frame_is_lost_and_harms_nothing_and_the_next_is_found_far_away(kind):
    slam = started()
    noise = np.random.default_rng(0).normal(120, 6, (480, 640, 3)).astype(np.uint8)
    frame = {
        "black": 0 * noise,
        "blank": 0 * noise + 150,
        "noise": noise,
        "another retina": view(np.eye(3))[::-1].copy(),
    }[kind]
    before = slam.vessel_map(0).probability
    assert not slam.update(Stamped(1.0, frame)).tracking
    assert np.array_equal(slam.vessel_map(0).probability, before, equal_nan=True)
    pose = slam.update(Stamped(1.1, view(motion(170, -110, 9))))
    assert pose.tracking
    assert errors(pose.map_from_image, motion(170, -110, 9))[0] < 1


@pytest.mark.parametrize("tool", ["steel", "bright, in grey video", "as bright as the retina, in grey video"])
def test_a_resting_tool_is_not_mapped_and_does_not_erase_the_map_under_it(tool):
    slam, under = VesselSlam(SlamSettings(decay=0.5, hit=2.0)), np.s_[-88:-32, :300]
    for index in range(70):
        image = view(np.eye(3), index)
        image = image if tool == "steel" else image[..., 1].copy()
        if index == 10:
            before = mapped(slam)
        if index >= 10:
            flat = cv2.blur(image, (61, 61))[55:185]
            image[55:185] = (125, 122, 120) if tool == "steel" else 240 if tool.startswith("bright") else flat
        assert slam.update(Stamped(index / 30, image)).tracking
    assert before[under].sum() > 200
    assert mapped(slam)[under].sum() == pytest.approx(before[under].sum(), rel=0.05 if tool == "steel" else 0.3)


def test_frame_retina_stays_on_the_tissue():
    microscope = Microscope(rpy=(0, 0, 0.4))
    truth, landmark = motion(30, -50, 12), np.array([100.0, 400.0])
    seen_at = planar.apply(np.linalg.inv(truth), landmark)
    by_retina = spatial.apply(microscope.retina_pose(truth, CENTRE), microscope.to_plane(landmark, CENTRE))
    assert by_retina == pytest.approx(spatial.apply(microscope.pose(), microscope.to_plane(seen_at, CENTRE)))


def test_the_map_lies_on_the_vessels_in_frame_retina():
    vessels, green = started().vessel_map(0), view(np.eye(3))[..., 1].astype(np.float32)
    cells = np.argwhere(vessels.probability > 0.95)[:, ::-1]
    x, y = np.rint((vessels.corner + (cells + 0.5) * vessels.resolution) / [1e-5, -1e-5] + CENTRE).astype(int).T
    darkness = cv2.GaussianBlur(green, (0, 0), 10) - cv2.GaussianBlur(green, (0, 0), 1.5)
    assert np.mean(darkness[y, x] > 0) > 0.9


def test_a_frame_too_small_to_use_is_refused():
    for slam in (VesselSlam(), started(1)):
        with pytest.raises(InputError, match="too small"):
            slam.update(Stamped(1.0, np.zeros((20, 20), np.uint8)))


@pytest.mark.parametrize("change", ["smaller", "larger", "cropped"])
def test_after_a_change_of_size_poses_still_lead_to_the_first_frame(change):
    notices, truth = [], motion(25, -15, 2)
    slam, image = started(notify=notices.append), view(truth)
    metres = started().update(Stamped(1.0, image)).pose
    if change == "cropped":
        image, old_from_new = image[60:-60, 40:-40], planar.rigid((40, 60))
    else:
        scale = {"smaller": 0.75, "larger": 2.25}[change]
        image = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        old_from_new = planar.about((-0.5, -0.5), np.diag([1 / scale, 1 / scale, 1]))
    for stamp in (1.0, 1.03):
        pose = slam.update(Stamped(stamp, image))
        assert pose.tracking
        assert errors(pose.map_from_image @ np.linalg.inv(old_from_new), truth)[0] < 0.5
        assert pose.pose[:3, 3] == pytest.approx(metres[:3, 3], abs=5e-6)
    assert notices == [f"the frame size changed from 640x480 to {image.shape[1]}x{image.shape[0]}"]


def test_time_running_backwards_is_reported_and_tracking_goes_on():
    notices = []
    pose = started(notify=notices.append).update(Stamped(0.1, view(motion(-90, 60))))
    assert pose.tracking
    assert errors(pose.map_from_image, motion(-90, 60))[0] < 0.5
    assert notices == ["time ran backwards, from 0.233 s to 0.100 s"]


@pytest.mark.parametrize(("model", "turn", "zoom"), [("rigid", 125, 1.0), ("affine", 0, 1.3)])
def test_a_retina_that_was_turned_or_zoomed_in_the_dark_is_found_within_half_a_second(model, turn, zoom):
    slam, truth = started(model=model), motion(20, 10, turn) @ planar.about(CENTRE, np.diag([zoom, zoom, 1]))
    poses = (slam.update(Stamped(1 + index / 30, view(truth, index))) for index in range(15))
    assert errors(next(pose for pose in poses if pose.tracking).map_from_image, truth)[0] < 1


def test_a_jerk_is_not_smoothed_away():
    assert errors(started().update(Stamped(8 / 30, view(motion(140, 0)))).map_from_image, motion(140, 0))[0] < 0.3


def test_a_slope_of_light_does_not_move_the_pose():
    light = np.exp(-((np.arange(640) - 520.0) ** 2) / (2 * 260**2))[:, None]
    pose = started().update(Stamped(1.0, (view(np.eye(3)) * light).astype(np.uint8)))
    assert errors(pose.map_from_image, np.eye(3))[0] < 0.2


@pytest.mark.parametrize("grey", [False, True])
def test_a_tool_and_its_shadow_on_bare_tissue_begin_no_map(grey):
    shadow = cv2.GaussianBlur(cv2.line(np.zeros((480, 640)), (700, 520), (200, 200), 0.4, 44), (0, 0), 7)
    image = cv2.line((1 - shadow[..., None]) * [40, 90, 200], (700, 480), (245, 175), (120, 122, 130), 38)
    image = (image + np.random.default_rng(0).normal(0, 2, image.shape)).astype(np.uint8)
    assert not VesselSlam().update(Stamped(0.0, cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if grey else image)).tracking


def test_one_straight_vessel_cannot_fix_the_pose_along_itself():
    slam = VesselSlam()
    for index in range(3):
        image = cv2.GaussianBlur(cv2.line(np.full((480, 640), 150.0), (0, 200), (640, 260), 110, 6), (0, 0), 2)
        image += np.random.default_rng(index).normal(0, 2, image.shape)
        pose = slam.update(Stamped(index / 30, image.astype(np.uint8)))
    assert not pose.tracking


@pytest.mark.parametrize("camera", ["4K in a field stop", "haze and a blue cast", "high magnification"])
def test_nothing_needs_tuning_for_another_camera(camera):
    scale = {"4K in a field stop": 4.5, "high magnification": 3.0}.get(camera, 1.0)
    size = (3840, 2160) if camera.startswith("4K") else (640, 480)
    slam, centre = VesselSlam(), planar.image_centre(*size)
    field = cv2.circle(np.zeros((size[1], size[0], 3), np.uint8), centre.astype(int), size[1] * 3 // 5, (1, 1, 1), -1)
    for index in range(4):
        matrix = planar.rigid((520 + 5 * index, 430)) @ np.diag([1 / scale, 1 / scale, 1]) @ planar.rigid(-centre)
        image = cv2.warpAffine(photograph(), matrix[:2], size, flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
        if camera.startswith("haze"):
            image = (0.35 * image + [140, 110, 60]).astype(np.uint8)
        noise = np.random.default_rng(index).integers(0, 5, image.shape, np.uint8)
        pose = slam.update(Stamped(index / 30, cv2.add(image * field, noise)))
        assert pose.tracking
        assert planar.apply(pose.map_from_image, centre) - centre == pytest.approx(
            [5 * index * scale, 0], abs=0.4 * scale
        )


def test_the_covariance_covers_the_errors_over_many_maps_and_is_at_most_five_times_too_wide():
    squares = []
    for seed in range(6):
        slam, heading = VesselSlam(), np.array([np.cos(seed), np.sin(seed)])
        for index in range(14):
            truth = motion(*(12 * index * heading), 0.4 * index)
            pose = slam.update(Stamped(index / 30, view(truth, 100 * seed + index, noise=9)))
            error = planar.apply(pose.map_from_image - truth, CENTRE)
            error = np.append(error, planar.angle_of(pose.map_from_image) - planar.angle_of(truth))
            squares += [error @ np.linalg.solve(pose.covariance, error) / 3] if index else []
    assert 1 / 5**2 < np.mean(squares) < 1.5


@pytest.mark.parametrize("video", ["01", "05", "10"])
def test_landmarks_stay_in_place_through_real_wide_field_video(data, video):
    slam, errors_px, before = VesselSlam(SlamSettings(model="affine")), [], None
    for index, path in enumerate(sorted((data / f"retina_video/video_{video}").glob("*.jpg"))):
        pose = slam.update(Stamped(index / 30, cv2.imread(str(path)))).map_from_image
        marks = {
            mark["label"]: mark["points"][0] for mark in json.loads(path.with_suffix(".json").read_text())["shapes"]
        }
        if before and len(shared := marks.keys() & before[1].keys()) >= 4:
            moved = planar.apply(np.linalg.solve(before[0], pose), [marks[name] for name in shared])
            errors_px.append(np.median(np.linalg.norm(moved - [before[1][name] for name in shared], axis=1)))
        before = pose, marks
    assert np.median(errors_px) <= 3
    assert np.mean(np.array(errors_px) < 10) >= 0.85
