"""The trocar detector on the simulator's wide camera."""

import copy

import cv2
import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line
from eyecell.signals import Stamped
from eyecell.vision.trocar.follower import TrocarFollower
from support.wide_views import LOCATOR, WideView


@pytest.fixture(scope="module")
def shot():
    """A patient, the true tool 2 mm before the funnel, and a pair of images."""
    view = WideView(3)
    tool = view.place_tool(2e-3)
    return view, tool, view.render(tool)


def pose_of(tool, stamp):
    side = spatial.unit(spatial.cross(np.array([0.0, 1.0, 0.0]), tool.axis))
    return Stamped(stamp, spatial.transform(tool.tip, np.column_stack([side, np.cross(tool.axis, side), tool.axis])))


# In patients 1 and 4 the limbus's far edge lies on the eye's rim.
@pytest.mark.parametrize("patient", [0, 1, 4, 7, 46, 91])
def test_it_finds_the_trocar_and_the_limbus_in_the_robots_coordinates(patient):
    view = WideView(patient)
    for outside in (3e-3, 2e-3, 1e-3, 0.0):
        tool = view.place_tool(outside)
        across, along, limbus = view.errors(LOCATOR.locate(view.render(tool), view.reported(tool)), tool)
        assert across < 50e-6
        assert along < 150e-6
        assert limbus < 0.4e-3


def test_a_shift_of_the_robots_calibration_shifts_the_trocar_with_it(shot):
    (view, tool, pair), shift = shot, np.array([0.5e-3, -0.7e-3, 0.4e-3])
    tip, axis = view.reported(tool)
    moved = LOCATOR.locate(pair, Line(tip + shift, axis)).trocar - LOCATOR.locate(pair, Line(tip, axis)).trocar
    assert moved == pytest.approx(shift, abs=30e-6)


@pytest.mark.parametrize("shown", ["black", "white", "noise", "out of focus", "views swapped", "one view twice"])
def test_it_is_silent_on_images_that_cannot_be_trusted(shot, shown):
    view, tool, pair = shot
    left, right = np.hsplit(pair, 2)
    images = {
        "black": np.zeros_like(pair),
        "white": np.full_like(pair, 255),
        "noise": np.random.default_rng(0).integers(0, 256, pair.shape, np.uint8),
        "out of focus": cv2.GaussianBlur(pair, (0, 0), 6),
        "views swapped": np.hstack([right, left]),
        "one view twice": np.hstack([left, left]),
    }
    sighting = LOCATOR.locate(images[shown], view.reported(tool))
    assert sighting.trocar is sighting.limbus is None
    assert sighting.doubt


def test_it_is_silent_without_a_trocar_and_with_two(shot):
    view, tool, pair = shot
    other = copy.copy(view)
    other.trocar = view.trocar + np.array([0.0, -4e-3, -1e-3])
    elsewhere = other.render(tool)
    other.trocar = view.trocar + np.array([1.0, 0.0, 0.0])
    bare = other.render(tool)
    second = cv2.absdiff(elsewhere, bare).max(axis=2, keepdims=True) > 25
    assert LOCATOR.locate(bare, view.reported(tool)).doubt == "no trocar is seen"
    assert LOCATOR.locate(np.where(second, elsewhere, pair), view.reported(tool)).doubt.startswith("more than one")


@pytest.mark.parametrize("shift", [(0, 6e-3, 0), (0, 0, 1.0), (np.nan, 0, 0)])
def test_it_is_silent_if_the_tool_is_not_where_the_robot_reports_it(shot, shift):
    _, tool, pair = shot
    assert LOCATOR.locate(pair, Line(tool.tip + shift, tool.axis)).trocar is None


@pytest.mark.parametrize("part", [np.s_[:100], np.s_[:, :, 0]])
def test_an_image_of_another_size_or_without_colour_is_refused(shot, part):
    _, tool, pair = shot
    with pytest.raises(InputError, match=r"wide_camera\.size"):
        LOCATOR.locate(pair[part], tool)


def test_a_sighting_counts_only_if_the_one_before_saw_the_tool_at_the_same_offset(shot):
    view, tool, pair = shot
    follower, (tip, axis), found = TrocarFollower(LOCATOR), view.reported(tool), []
    for stamp, slip in enumerate([0.0, 0.0, 0.5e-3, 0.5e-3]):
        follower.add_pose(pose_of(Line(tip + np.array([0, slip, 0]), axis), stamp))
        found.append(follower.update(Stamped(stamp, pair)).trocar is not None)
    assert found == [False, True, False, True]


def test_the_pose_is_interpolated_to_the_images_stamp_but_never_across_a_gap_or_beyond_the_ends(shot):
    view, tool, pair = shot
    follower, (tip, axis) = TrocarFollower(LOCATOR), view.reported(tool)
    for stamp, back in ((1.0, 1e-3), (1.02, -3e-3), (2.0, 0.0)):
        follower.add_pose(pose_of(Line(tip - back * axis, axis), stamp))
    for stamp in (0.9, 1.5, 2.1):
        assert "pose" in follower.update(Stamped(stamp, pair)).doubt
    _, second = (follower.update(Stamped(1.005, pair)) for _ in range(2))
    assert second.trocar == pytest.approx(LOCATOR.locate(pair, Line(tip, axis)).trocar, abs=1e-6)
