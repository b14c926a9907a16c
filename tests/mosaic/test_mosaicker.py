import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.geometry import planar
from eyecell.mosaic.mosaicker import Mosaicker
from eyecell.mosaic.settings import MosaicSettings
from eyecell.posegraph.robust import solve
from eyecell.signals import Stamped
from support.scope import CENTRE, centre_errors, circling, scope_view

NOISE = np.random.default_rng(0).integers(0, 256, (9, 240, 240, 3), np.uint8)


def follow(mosaicker, truths):
    return [mosaicker.update(Stamped(0.0, scope_view(pose, index))) for index, pose in enumerate(truths)]


def test_closing_a_loop_cuts_the_drift_five_times_and_a_second_lap_adds_few_keyframes():
    truths, drifts = np.array([circling(turn) for turn in np.arange(0, 1.4, 1 / 150)]), []
    for close_loops in (False, True):
        mosaicker = Mosaicker(MosaicSettings(close_loops=close_loops, detector="contrast"))
        placed = follow(mosaicker, truths)
        mosaicker.optimise()
        drifts.append(centre_errors([mosaicker.pose_of(place) for place in placed], truths)[145:160].mean())
    assert drifts[1] < drifts[0] / 5
    frames = np.array([keyframe.frame for keyframe in mosaicker.atlas.keyframes])
    assert np.sum(frames >= 155) < 0.7 * np.sum(frames < 55)


def test_pieces_that_an_occlusion_split_are_joined_when_they_meet():
    mosaicker, roll = Mosaicker(), planar.about(CENTRE, planar.rigid(angle=2.0))
    first = np.array([circling(turn) for turn in np.arange(0, 0.1, 0.006)])
    second = np.array([circling(turn) @ roll for turn in np.arange(0.35, 0.03, -0.006)])
    placed = follow(mosaicker, first)
    assert {mosaicker.update(Stamped(0.0, image)) for image in (*NOISE, 0 * NOISE[0])} == {None}
    later = follow(mosaicker, second[:10])
    assert len({keyframe.piece for keyframe in mosaicker.atlas.keyframes}) == 2
    placed += later[1:] + follow(mosaicker, second[10:])
    mosaicker.optimise()
    assert centre_errors([mosaicker.pose_of(place) for place in placed], np.vstack([first, second[1:]])).max() < 6


def test_a_solution_that_comes_late_carries_the_newer_keyframes_along():
    mosaicker, truths = Mosaicker(), np.array([circling(turn) for turn in np.arange(0, 0.2, 0.006)])
    follow(mosaicker, truths[:20])
    problem = mosaicker.atlas.problem(0)
    last = follow(mosaicker, truths[20:])[-1]
    solution, before = solve(problem.graph), mosaicker.pose_of(last)
    solution.graph.poses[:] = planar.rigid((10, 0)) @ problem.graph.poses
    mosaicker.atlas.apply_solution(problem, solution)
    assert mosaicker.pose_of(last) == pytest.approx(planar.rigid((10, 0)) @ before)


@pytest.mark.parametrize("detector", ["network", "contrast"])
def test_either_detector_can_be_registered_alone(detector):
    mosaicker, truths = (
        Mosaicker(MosaicSettings(detector=detector)),
        np.array([circling(k / 150) for k in range(100, 110)]),
    )
    assert centre_errors([mosaicker.pose_of(place) for place in follow(mosaicker, truths)], truths).max() < 2


def test_a_frame_of_another_size_is_refused():
    mosaicker = Mosaicker()
    follow(mosaicker, [circling(0)])
    with pytest.raises(InputError, match="200x240"):
        mosaicker.update(Stamped(0.0, NOISE[0, :, :200]))
