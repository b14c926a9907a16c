import cv2
import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.geometry import planar, spatial
from eyecell.geometry.microscope import Microscope
from eyecell.signals import Stamped
from eyecell.vision.settings import SlamSettings
from eyecell.vision.slam import VesselSlam
from support.clips import CENTRE, errors, motion, view


def started(frames=8, **settings):
    slam = VesselSlam(SlamSettings(**settings))
    for index in range(frames):
        slam.update(Stamped(index / 30, view(np.eye(3), index)))
    return slam


def mapped(slam):
    return np.nan_to_num(slam.vessel_map(0).probability) > 0.5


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


def test_a_resting_tool_is_not_mapped_and_does_not_erase_the_map_under_it():
    slam = started(decay=0.5, hit=2.0)
    before = mapped(slam)
    for index in range(25):
        image = cv2.line(view(np.eye(3), index), (0, 120), (640, 120), (125, 122, 120), 130)
        assert slam.update(Stamped(1 + index / 30, image)).tracking
    under = np.s_[-92:-28, :300]
    assert before[under].sum() > 200
    assert abs(mapped(slam)[under].sum() / before[under].sum() - 1) < 0.05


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


def test_a_frame_of_another_size_is_refused():
    with pytest.raises(InputError, match="320x240, but the map was begun at 640x480"):
        started(1).update(Stamped(1.0, view(np.eye(3))[:240, :320]))
    with pytest.raises(InputError, match="too small"):
        VesselSlam().update(Stamped(1.0, np.zeros((20, 20), np.uint8)))
