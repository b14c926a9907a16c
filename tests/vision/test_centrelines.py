import cv2
import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree
from skimage.morphology import skeletonize

from eyecell.geometry import planar
from eyecell.geometry.microscope import Microscope
from eyecell.signals import Stamped
from eyecell.vision.overlay import VESSEL, draw_overlay
from eyecell.vision.slam import VesselSlam
from eyecell.vision.vessels.centrelines import trace_centrelines
from support.clips import motion, started, view


def test_a_fork_gives_three_lines_that_meet_and_a_ring_gives_one():
    centre, body = np.zeros((120, 200), np.float32), np.zeros((120, 200), np.float32)
    for picture, widths in ((centre, (2, 2, 2)), (body, (8, 4, 2))):
        for end, width in zip([(10, 60), (110, 20), (110, 100)], widths, strict=True):
            cv2.line(picture, (60, 60), end, 1.0, width)
        cv2.circle(picture, (160, 60), 20, 1.0, 2)
    lines = trace_centrelines(centre, body)
    [ring] = [line for line in lines if line[0, 0] > 130]
    assert np.hypot(ring[:, 0] - 160, ring[:, 1] - 60) == pytest.approx(20, abs=1)
    branches = sorted((line for line in lines if line is not ring), key=lambda line: -np.median(line[:, 2]))
    assert [np.median(line[:, 2]) for line in branches] == pytest.approx([9, 5, 3], abs=1)
    assert len(set.intersection(*({tuple(line[0, :2]), tuple(line[-1, :2])} for line in branches))) == 1


def test_the_overlay_draws_on_the_vessels_of_a_moved_frame_and_nothing_on_a_lost_one():
    slam, image, plane = started(), view(motion(60, -40, 5)), Microscope().plane_from_image(640, 480)
    overlay = draw_overlay(image, slam.update(Stamped(1.0, image)), slam.centrelines(1.0), plane)
    green = image[..., 1].astype(np.float32)
    darkness = (cv2.GaussianBlur(green, (0, 0), 8) - cv2.GaussianBlur(green, (0, 0), 1.5))[overlay[..., 1] > 200]
    assert len(darkness) > 2000
    assert np.mean(darkness > 0) > 0.85
    lost = draw_overlay(0 * image, slam.update(Stamped(1.1, 0 * image)), slam.centrelines(1.1), plane)
    assert lost.any()
    assert not (lost == VESSEL).all(axis=2).any()


@pytest.mark.parametrize("name", ["03_h", "03_g"])
def test_a_second_maps_most_labelled_vessels_of_a_photograph_unseen_in_training(data, name):
    def read(path):
        image = cv2.resize(cv2.imread(str(data / "hrf" / path)), None, fx=0.6, fy=0.6, interpolation=cv2.INTER_AREA)
        return image[300:908, 600:1400]

    photograph, labels = (
        cv2.GaussianBlur(read(f"images/{name}.jpg"), (0, 0), 1.2),
        read(f"labels/{name}.tif")[..., 0] > 127,
    )
    slam, rng = VesselSlam(), np.random.default_rng(0)
    for index in range(30):
        image = np.clip(photograph + 2 * rng.standard_normal(photograph.shape, np.float32), 0, 255).astype(np.uint8)
        slam.update(Stamped(index / 30, image))
    rows = np.concatenate(slam.centrelines(1.0).lines)
    points = planar.apply(np.linalg.inv(Microscope().plane_from_image(800, 608)), rows[:, :2])
    skeleton = np.argwhere(skeletonize(labels))
    assert np.mean(KDTree(points).query(skeleton[:, ::-1])[0] <= 3) > 0.75
    gap, nearest = KDTree(skeleton[:, ::-1]).query(points)
    assert np.mean(gap > 4) < 0.1
    widths = 2 * distance_transform_edt(labels)[tuple(skeleton[nearest].T)] - 0.5
    assert np.median(np.abs(rows[:, 2] / Microscope().pixel_size - widths)[gap < 2]) < 2
