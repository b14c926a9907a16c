import cv2
import numpy as np
import pytest

from eyecell.geometry.microscope import Microscope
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
