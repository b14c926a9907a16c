"""The tracker on simulated patients: each disease, the eye's optics, and the search for the retina."""

import numpy as np
import pytest

from eyecell.oct.settings import OctSettings
from eyecell.oct.tracker import NeedleTracker
from eyecell.sim.needle_rig import PatientRig
from eyecell.sim.settings import SimSettings

HOVER, FAR_ABOVE = -300e-6, -6e-3


@pytest.fixture
def hover(tool):
    """Gives a patient's rig, and a tracker that has measured the needle above the retina."""

    def hover(patient=9, **eye):
        rig = PatientRig(SimSettings(patient=patient, eye=eye))
        tracker, rng = NeedleTracker(OctSettings(), tool.needle), np.random.default_rng(0)
        for _ in range(6):
            tracker.update(rig.scan(HOVER, shift=rng.normal(0, 15e-6, 3))[0])
        return rig, tracker

    return hover


def patch_errors(rig, patch):
    """Returns the errors of the ILM's height and of the thickness in each cell."""
    points = rig.true(patch.points)
    ilm, rpe = rig.eye.layers(points[:, 0], points[:, 1])
    return points[:, 2] - ilm, patch.thickness - (ilm - rpe)


@pytest.mark.parametrize(
    ("disease", "severity", "thickness"),
    [
        ("none", 0.5, 160e-6),
        ("none", 0.5, 400e-6),
        ("oedema", 1.0, 300e-6),
        ("atrophy", 0.3, 380e-6),
        ("atrophy", 0.6, 200e-6),
        ("atrophy", 1.0, 300e-6),
        ("drusen", 1.0, 300e-6),
        ("membrane", 1.0, 250e-6),
    ],
)
def test_depth_and_clearance_are_right_above_in_the_dimple_and_inside(hover, disease, severity, thickness):
    rig, tracker = hover(disease=disease, severity=severity, thickness=thickness)
    for depth, dimple in ((HOVER, 0.0), (0.4 * rig.thickness,) * 2, (0.6 * rig.thickness, 0.0)):
        volume, truth = rig.scan(depth, dimple)
        needle = tracker.update(volume)
        assert needle.rpe_sure
        assert needle.depth == pytest.approx(truth.depth, abs=22e-6)
        assert needle.clearance == pytest.approx(truth.clearance, abs=30e-6 if dimple else 22e-6)
        assert 10e-6 < rig.thickness - needle.min_thickness < 110e-6
    assert tracker.patch.suitable.mean() > 0.4
    assert np.abs(patch_errors(rig, tracker.patch)[1][tracker.patch.suitable]).max() < 30e-6


@pytest.mark.parametrize("thickness", [160e-6, 400e-6])
def test_over_blood_the_ilm_is_measured_and_the_rpe_is_not_sure(hover, thickness):
    rig, tracker = hover(disease="haemorrhage", lesion_size=1.0, thickness=thickness)
    needle = tracker.update(rig.scan(-100e-6)[0])
    assert needle.depth == pytest.approx(-100e-6, abs=20e-6)
    assert not needle.rpe_sure
    distances = np.hypot(*(rig.true(tracker.patch.points)[:, :2] - rig.place).T)
    assert not tracker.patch.suitable[distances < 700e-6].any()


def test_the_dimple_follows_the_tip_until_the_ilm_is_pierced(hover):
    rig, tracker = hover(disease="drusen", thickness=350e-6)
    for depth, dimple in ((40e-6, 40e-6), (220e-6, 220e-6), (220e-6, 100e-6), (220e-6, 0.0)):
        assert tracker.update(rig.scan(depth, dimple)[0]).dimple == pytest.approx(dimple, abs=8e-6)


@pytest.mark.parametrize("axial_length", [0.0215, 0.028])
def test_the_eyes_optics_do_not_move_the_hidden_tip(hover, axial_length):
    rig, tracker = hover(axial_length=axial_length)
    errors = []
    for shift in np.random.default_rng(1).normal(0, 15e-6, (6, 3)):
        volume, truth = rig.scan(150e-6, shift=shift)
        errors.append(tracker.update(volume).tip - rig.seen(truth.tip[None])[0])
    assert np.linalg.norm(np.mean(errors, axis=0)) < 10e-6


@pytest.mark.parametrize("disease", ["none", "oedema", "atrophy", "haemorrhage"])
def test_a_volume_that_steps_through_the_retina_reports_no_false_layer(hover, disease):
    rig, tracker = hover(disease=disease, severity=0.8)
    for shift in np.arange(-1e-3, 2.4e-3, 0.11e-3):
        needle = tracker.update(rig.scan(FAR_ABOVE, shift=np.array([0, 0, shift]))[0])
        assert not needle.found
        assert np.isfinite(needle.ilm_point).all() or not -0.3e-3 < shift < 1e-3
        if len(tracker.patch.points):
            ilm, thickness = patch_errors(rig, tracker.patch)
            assert np.abs(ilm).max() < 40e-6
            assert np.abs(thickness[tracker.patch.suitable]).max(initial=0) < 40e-6


def test_the_tip_is_reported_with_no_retina_in_view(hover, tool):
    rig, _ = hover()
    volume, truth = rig.scan(-2e-3, shift=np.array([0, 0, -2e-3]))
    needle = NeedleTracker(OctSettings(), tool.needle).update(volume)
    assert needle.tip == pytest.approx(rig.seen(truth.tip[None])[0], abs=20e-6)
    assert np.isnan([needle.depth, *needle.ilm_point]).all()
    assert not needle.rpe_sure
