import cv2
import numpy as np
import pytest

from eyecell.geometry.microscope import Microscope
from eyecell.signals import RetinaMap
from eyecell.sim.sensors.microscope import load_photograph
from eyecell.vision.landmarks import LandmarkFinder

FOVEA, DISC = np.array([0.0, 0.0]), np.array([-4.55e-3, 0.5e-3])
"""In the default photograph, as a model read them off it."""


def view(centre, tool=False):
    """8 by 6 mm of the photograph about `centre`."""
    image = cv2.getRectSubPix(load_photograph("", 1400), (800, 600), (699.5 + 1e5 * centre[0], 699.5 - 1e5 * centre[1]))
    if tool:
        cv2.line(image, (800, 200), (520, 260), (20, 20, 60), 60)
    return image


def find(image):
    finder = LandmarkFinder()
    finder.add(image, Microscope().plane_from_image(800, 600))
    return finder.find()


@pytest.mark.parametrize("tool", [False, True])
@pytest.mark.parametrize("mirrored", [False, True])
def test_both_are_found_off_centre_in_a_left_and_a_right_eye_beside_a_dark_tool(mirrored, tool):
    centre, side = np.array([-1.8e-3, 0.9e-3]), np.array([-1 if mirrored else 1, 1])
    fovea, disc = find(cv2.flip(view(centre, tool), 1) if mirrored else view(centre, tool))
    assert fovea == pytest.approx((FOVEA - centre) * side, abs=0.12e-3 if tool else 0.08e-3)
    assert disc == pytest.approx((DISC - centre) * side, abs=0.25e-3)


def test_a_second_dark_patch_like_the_fovea_leaves_it_unknown():
    image = view(FOVEA)
    image[50:250, 520:720] = image[200:400, 300:500]
    assert np.isnan(find(image)[0]).all()


@pytest.mark.parametrize("level", [0, 120])
def test_a_blank_view_has_neither(level):
    assert np.isnan(find(np.full((600, 800), level, np.uint8))).all()


def with_patch(centre, radius, colour=(20, 20, 105), opacity=0.7):
    """The view about the fovea, with a patch that has a sharp edge. Its centre and radius are in pixels."""
    image = view(FOVEA)
    mask = cv2.GaussianBlur(cv2.circle(np.zeros((600, 800), np.float32), centre, radius, opacity, -1), (0, 0), 3)
    return cv2.blendLinear(image, np.full_like(image, colour), 1 - mask, mask)


@pytest.mark.parametrize(("centre", "radius"), [((250, 330), 45), ((200, 400), 90), ((330, 310), 60)])
def test_a_haemorrhage_beside_the_fovea_is_taken_neither_for_it_nor_for_a_disc(centre, radius):
    fovea, disc = find(with_patch(centre, radius))
    assert fovea == pytest.approx(FOVEA, abs=0.1e-3)
    assert np.isnan(disc).all()


def test_a_haemorrhage_is_not_taken_for_a_fovea_that_is_out_of_view():
    assert np.isnan(find(with_patch((170, 300), 60)[:, :320].copy())[0]).all()


def test_a_bright_patch_near_the_fovea_is_not_the_disc():
    fovea, disc = find(with_patch((220, 320), 70, (110, 160, 235), 0.5))
    assert (np.isfinite(fovea).all(), np.isnan(disc).all()) == (True, True)


def unknown_after(image):
    """Which cells of an empty map of 8 by 6 mm become unknown, with rows as in the image."""
    finder, empty = LandmarkFinder(), RetinaMap(0.0, np.zeros((60, 80)), 1e-4, np.array([-4e-3, -3e-3]))
    finder.add(image, Microscope().plane_from_image(800, 600))
    return np.isnan(finder.without_blood(empty).probability)[::-1]


def test_the_map_is_unknown_under_a_haemorrhage_and_nowhere_else():
    apart = np.hypot(*(np.indices((60, 80)) - np.array([39.5, 19.5])[:, None, None]))
    unknown = unknown_after(with_patch((200, 400), 70))
    assert (unknown[apart < 7].all(), unknown[apart > 10].any()) == (True, False)


def test_neither_the_fovea_nor_a_dark_tool_passes_for_blood():
    assert not unknown_after(view(FOVEA, tool=True)).any()
