"""Each thing that makes real B-scans hard, drawn or simulated on its own."""

import dataclasses

import cv2
import numpy as np
import pytest

from eyecell.oct.layer import fill_layer, fit_layer, measured_scans
from eyecell.oct.levels import measure_levels
from eyecell.oct.path import best_path
from eyecell.oct.settings import OctSettings
from eyecell.oct.tracker import NeedleTracker
from eyecell.signals import OctVolume
from eyecell.sim.needle_rig import NeedleRig
from eyecell.sim.settings import SimulatedOctSettings

SPACING = np.array([5e-6, 10e-6, 10e-6])
z, x = np.indices((500, 400))
ILM, RPE = 250 + x / 20, 310 + x / 20
CAUSES = {"floor_fall": 4e3, "mirror": 22, "inner_retina": 8}


def retina(ilm=ILM, rpe=RPE, band=150):
    """Returns the brightness over the noise floor: nerve fibres, inner and outer retina, the RPE and the choroid."""
    tops = [z >= rpe + 50, z >= rpe + 6, z >= rpe, z >= ilm + 30, z >= ilm + 6, z >= ilm]
    return np.select(tops, [0, 50, band, 25, 70, 120], 0.0)


def with_needle(signal, tip, echo_until=None):
    """Adds a plain needle from the upper left to the pixel `tip`, and its shadow. Its echo may stop at a column."""
    top = tip[1] - 2.0 * (tip[0] - x)
    shadowed = np.where((x <= tip[0]) & (z > top), 0, signal)
    return np.where((np.abs(z - top) < 2.5) & (x <= (echo_until or tip[0])), 180, shadowed)


def scan(signal, floor=40.0):
    image = cv2.GaussianBlur(signal + floor, (0, 0), 0.7) + np.random.default_rng(0).normal(0, 10, signal.shape)
    return np.clip(image, 0, 255).astype(np.uint8)


@pytest.fixture
def track(tool):
    """Gives the needle's state, and the rows of the ILM and the RPE, which are NaN where they are unsure."""

    def track(image):
        tracker = NeedleTracker(OctSettings(), tool.needle)
        needle, rows = tracker.update(OctVolume(0.0, image[:, None], SPACING, np.eye(4))), []
        for points in (tracker.surfaces.ilm, tracker.surfaces.rpe):
            sure = measured_scans(points, (1, 400), SPACING[1:], tracker.surfaces.group)
            rows.append(np.where(sure, fill_layer(points, (1, 400), SPACING[1:]), np.nan)[0] / SPACING[0])
        return needle, *rows

    return track


def assert_follows(rows, truth, share=0.95):
    assert np.mean(np.abs(rows - truth[0]) < 3) > share
    assert np.nanmax(np.abs(rows - truth[0])) < 6


def test_the_noise_floor_is_measured_at_each_depth_also_behind_the_retina():
    floor = 90 - z / 10
    levels = measure_levels(scan(retina(), floor)[:, None], SPACING[0])
    assert levels.floors[20:250] == pytest.approx(floor[20:250, 0], abs=4)
    assert levels.floors == pytest.approx(floor[:, 0], abs=13)
    assert levels.noise == pytest.approx(10, abs=1)


@pytest.mark.parametrize("value", [0, 255])
def test_padding_is_neither_layer_nor_needle(track, value):
    needle, ilm, rpe = track(np.where((z < 120 - x / 3) | (z > 420 + x / 8), np.uint8(value), scan(retina())))
    assert not needle.found
    assert_follows(ilm, ILM)
    assert_follows(rpe, RPE)


def test_the_rpe_is_found_under_a_millimetre_of_oedema_with_a_cyst(track):
    swollen = ILM - 140 * np.exp(-(((x - 200) / 90) ** 2))
    cyst = ((x - 200) / 40) ** 2 + ((z - 210) / 60) ** 2 < 1
    _, ilm, rpe = track(scan(retina(swollen, band=90) * ~cyst))
    assert_follows(ilm, swollen, 0.9)
    assert_follows(rpe, RPE)


@pytest.mark.parametrize("height", [14, 60])
def test_the_hyaloid_is_not_the_ilm(track, height):
    needle, ilm, _ = track(scan(retina() + 60 * (np.abs(z - ILM + height) < 2)))
    assert not needle.found
    assert_follows(ilm, ILM)


def test_a_sloping_rpe_that_leaves_the_top_is_no_needle(track):
    assert not track(scan(retina(x - 130.0, x - 70.0)))[0].found


def test_columns_in_shadow_or_without_an_rpe_are_unsure(track):
    _, ilm, rpe = track(
        scan(retina(band=np.where(x > 300, 50, 150)) * (np.abs(x - 100) > 20) * ((x < 300) | (z < RPE)))
    )
    assert np.isnan([ilm[82:118], rpe[82:118]]).all()
    assert np.isnan(rpe[305:]).all()
    assert_follows(rpe, RPE, 0.55)


def test_bright_blood_with_a_shadow_under_it_is_not_the_rpe(track):
    bleeding = np.abs(x - 200) <= 80
    _, _, rpe = track(scan(retina() * ~(bleeding & (z > ILM + 35)) + 130 * (bleeding & (np.abs(z - ILM - 32) < 4))))
    assert_follows(rpe, RPE, 0.5)


def test_a_fill_and_a_fit_do_not_run_away_from_a_short_curved_piece():
    along = np.arange(40) * 20e-6
    points = np.column_stack([along, 0 * along, 1e-3 + 60e-6 * (along / 400e-6 - 1) ** 3])
    assert np.abs(fill_layer(points, (1, 800), SPACING[1:]) - 1e-3).max() < 100e-6
    assert abs(fit_layer(points, np.inf).depth_at(np.array([3e-3, 0.0])) - 1e-3) < 350e-6


def test_a_path_skips_a_gap_and_has_no_margin_beside_an_equal_one():
    scores = np.full((30, 40), -0.5, np.float32)
    scores[:10, 8] = scores[20:, 12] = scores[20:, 30] = 0.5
    rows, margins = best_path(scores, np.array([0, 0.1], np.float32), 0.5, 3)
    assert rows[:20].tolist() == [8] * 10 + [-1] * 10
    assert margins[:10].min() > 0.5
    assert margins[20:] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("row", [200, 255, 290])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_plain_needle_is_told_from_its_mirror_image_and_followed_into_the_retina(track, row, mirrored):
    folded = 2.0 * (280 - x) - row
    image = scan(with_needle(retina(), (280, row)) + 110 * (folded > 0) * np.exp(-(((z - folded) / 22) ** 2)))
    needle, ilm, rpe = track(image[:, ::-1] if mirrored else image)
    tip = np.array([399 - 280 if mirrored else 280, row]) * SPACING[[2, 0]]
    assert needle.tip[[0, 2]] == pytest.approx(tip, abs=25e-6)
    assert needle.axis == pytest.approx(np.array([-1 if mirrored else 1, 0, 1]) / 2**0.5, abs=0.02)
    assert needle.rpe_sure
    assert needle.clearance == pytest.approx((RPE[0, 280] - row) * SPACING[0], abs=35e-6)
    assert np.isnan(np.array([ilm, rpe])[:, np.s_[130:] if mirrored else np.s_[:270]]).all()


def test_a_tip_whose_echo_has_faded_is_placed_by_its_shadow_with_more_doubt(track):
    seen, faded = (track(scan(with_needle(retina(), (280, 300), column)))[0] for column in (280, 262))
    assert (seen.predicted, faded.predicted) == (False, True)
    assert faded.tip == pytest.approx(seen.tip, abs=25e-6)
    assert faded.sigma > 2 * seen.sigma


def test_the_state_says_when_blood_hides_the_rpe_beside_the_tip(track):
    needle, _, rpe = track(scan(with_needle(retina() * ((x > 240) | (z < RPE - 10)), (200, 230))))
    assert needle.tip[[0, 2]] == pytest.approx(np.array([200, 230]) * SPACING[[2, 0]], abs=25e-6)
    assert np.isfinite(rpe[250:]).all()
    assert not needle.rpe_sure


@pytest.mark.parametrize("causes", [*([name] for name in CAUSES), list(CAUSES)], ids="+".join)
def test_a_stepped_needle_keeps_its_accuracy_in_scans_like_real_ones(tool, causes):
    rig = NeedleRig(1, settings=SimulatedOctSettings(**{name: CAUSES[name] for name in causes}))
    tracker = NeedleTracker(OctSettings(), tool.needle)
    for depth in [-250e-6] * 5 + [60e-6, 180e-6]:
        volume, truth = rig.scan(depth, np.radians(22))
        needle = tracker.update(volume)
        assert needle.rpe_sure
        assert (needle.depth, needle.clearance) == pytest.approx((truth.depth, truth.clearance), abs=12e-6)


def test_each_setting_of_the_simulator_draws_its_cause():
    def b_scan(**causes):
        rig = NeedleRig(1, settings=SimulatedOctSettings(**causes))
        return rig.scan(100e-6, np.radians(22))[0].voxels[:, 5].astype(float)

    plain = b_scan()
    falling, mirror, inner = (b_scan(**{name: value}) - plain for name, value in CAUSES.items())
    assert falling[[0, -1]].mean(axis=1) == pytest.approx([33, 0], abs=1)
    entry = np.flatnonzero(plain[0] > 120).mean()
    for column in (30, 50):
        folded = (entry - column) * 6.25 / 4 / np.tan(np.radians(22))
        assert np.average(np.arange(512), weights=mirror[:, column]) == pytest.approx(folded, abs=12)
    assert inner[380:410, 200:].mean() == pytest.approx(32, abs=3)
    assert not inner[460:].any()


def test_a_mirror_image_alone_is_no_needle(tool):
    volume, _ = NeedleRig(1, settings=SimulatedOctSettings(**CAUSES)).scan(100e-6, np.radians(22))
    tracker = NeedleTracker(OctSettings(), tool.needle)
    assert volume.voxels[100:300, 5, :45].max() > 150
    assert not tracker.update(dataclasses.replace(volume, voxels=volume.voxels[..., :45])).found
