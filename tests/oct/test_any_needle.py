"""What real scanners add: needles of other shapes, fixed lines, streaks, a fovea, and any grey scale."""

import dataclasses

import cv2
import numpy as np
import pytest

from eyecell.oct.layer import fill_layer
from eyecell.oct.settings import OctSettings
from eyecell.oct.tracker import NeedleTracker
from eyecell.signals import OctVolume
from eyecell.sim.needle_rig import NeedleRig

SPACING = np.array([6e-6, 45e-6, 45e-6])


def cone_in_air(tip, rng):
    """A saturated, pointed needle that comes in diagonally, under two fixed lines and a few streaks."""
    z, y, x = np.indices((300, 64, 64)) * SPACING[:, None, None, None]
    back, side = (tip[0] - x + tip[1] - y) / 2**0.5, (tip[0] - x - tip[1] + y) / 2**0.5
    radius = np.minimum(0.25 * back + 15e-6, 300e-6)
    top = tip[2] - 0.3 * back - np.sqrt(np.maximum(radius**2 - side**2, 0))
    voxels = np.uint8(255) * ((back >= 0) & (np.abs(side) < radius) & (np.abs(z - top) < 20e-6))
    voxels[[3, 4, 21]] = 255
    voxels[134] = np.maximum(voxels[134], rng.integers(0, 255, (64, 64)) * (rng.random((64, 64)) < 0.3))
    voxels[:, rng.integers(0, 12, 6), rng.integers(0, 12, 6)] = 255
    return OctVolume(0.0, voxels, SPACING, np.eye(4))


def test_a_pointed_needle_in_air_is_followed_through_lines_and_streaks(tool):
    tracker, rng = NeedleTracker(OctSettings(), tool.needle), np.random.default_rng(0)
    tips = rng.uniform([1.8e-3, 1.8e-3, 1.3e-3], [2.6e-3, 2.6e-3, 1.6e-3], (8, 3))
    needles = [tracker.update(cone_in_air(tip, rng)) for tip in tips]
    assert np.abs([needle.tip for needle in needles] - tips).max() < 60e-6
    assert all(np.isnan(needle.depth) and not needle.predicted for needle in needles)


def test_the_layers_of_one_b_scan_follow_a_fovea_and_a_floater_is_no_needle(tool):
    rng, (z, x) = np.random.default_rng(0), np.indices((400, 600))
    ilm, rpe = 120 + 35 * np.exp(-(((x - 300) / 50) ** 2)), 205 + x / 60
    bands = [(z >= rpe + 12, 110), (z >= rpe, 220), (z >= rpe - 1.5, 160), (z >= rpe - 5, 225), (z >= ilm, 130)]
    image = np.select(*zip(*bands, strict=True), 35).astype(np.float32)
    image[60:63, :150] = 140
    image = np.clip(cv2.GaussianBlur(image, (0, 0), 0.7) + rng.normal(0, 12, image.shape), 0, 255).astype(np.uint8)
    tracker, spacing = NeedleTracker(OctSettings(), tool.needle), np.array([4e-6, 8e-6, 8e-6])
    assert not tracker.update(OctVolume(0.0, image[:, None], spacing, np.eye(4))).found
    for points, truth in ((tracker.surfaces.ilm, ilm), (tracker.surfaces.rpe, rpe)):
        assert np.abs(fill_layer(points, (1, 600), spacing[1:])[0] / spacing[0] - truth[0]).mean() < 1.5


@pytest.mark.parametrize(("gain", "offset"), [(0.5, 0), (2.0, -60), (1.0, 70)])
def test_the_grey_scale_does_not_move_the_tip(tool, gain, offset):
    volume, truth = NeedleRig(1).scan(-200e-6)
    voxels = np.clip(gain * volume.voxels + offset, 0, 255).astype(np.uint8)
    needle = NeedleTracker(OctSettings(), tool.needle).update(dataclasses.replace(volume, voxels=voxels))
    assert needle.depth == pytest.approx(truth.depth, abs=16.5e-6)


def test_a_needle_that_leaves_a_stack_sideways_is_right_or_not_found(tool):
    rig, tracker, errors = NeedleRig(3), NeedleTracker(OctSettings(), tool.needle), []
    while not tracker.calibrated:
        assert tracker.update(rig.scan(-250e-6)[0]).found
    for aside in np.arange(0, 340e-6, 15e-6):
        for depth in (-1e-3, -400e-6):
            volume, truth = rig.scan(depth, aside=aside)
            errors.append(abs(tracker.update(volume).depth - truth.depth))
    assert np.nanmax(errors) < 25e-6
    assert np.isfinite(errors[:16]).all()


def test_a_cube_takes_a_needle_across_its_b_scans_and_fills_in_its_shadow(tool):
    rig = NeedleRig(2, (512, 80, 256), np.array([4e-6, 23.4e-6, 7e-6]))
    tracker = NeedleTracker(OctSettings(), tool.needle)
    for depth in (-220e-6, -180e-6, 60e-6, 180e-6):
        volume, truth = rig.scan(depth, *np.radians([35, 70]))
        needle = tracker.update(volume)
        assert needle.depth == pytest.approx(truth.depth, abs=10e-6)
    assert tracker.shape == pytest.approx((rig.tip_length, 110e-6, 240e-6), abs=12e-6)
    filled = fill_layer(tracker.surfaces.rpe, volume.voxels.shape[1:], volume.spacing[1:])
    assert np.abs(np.diff(filled, axis=0)).max() < 15e-6


def test_real_needles_move_as_the_hexapod_does(data, tool):
    tracker, spacing = NeedleTracker(OctSettings(), tool.needle), np.array([5.86e-6, 46.9e-6, 46.9e-6])
    files = [np.load(path) for path in sorted((data / "oct_needle").glob("*.npz"))]
    tips = np.array([tracker.update(OctVolume(0.0, file["data"], spacing, np.eye(4))).tip for file in files])
    poses = np.array([[*file["pos"], 1] for file in files])
    assert np.sqrt(np.linalg.lstsq(poses, tips, rcond=None)[1].sum() / len(tips)) < 35e-6
