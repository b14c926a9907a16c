import dataclasses
import math

import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.geometry import spatial
from eyecell.oct.settings import OctSettings
from eyecell.oct.tracker import NeedleTracker
from eyecell.signals import Truth
from eyecell.sim.eye import EyeShape
from eyecell.sim.sensors.oct import SimulatedOct
from eyecell.sim.world import Scene

EYE = EyeShape(np.eye(4), 0.0, np.array([0.3, 1.0, 2.0]))
TRUE_TIP_LENGTH = 650e-6


@pytest.fixture(scope="module")
def scan():
    """A volume with the tip `depth` below the ILM, and the tip's true clearance over the RPE."""
    scanner = SimulatedOct(np.array([110e-6, 240e-6, 500e-6]), np.random.default_rng(0))

    def scan(depth, tilt=25, heading=0, dimple=0.0):
        tilt, heading = np.radians([tilt, heading])
        axis = np.array([-math.sin(tilt) * math.cos(heading), math.sin(tilt) * math.sin(heading), -math.cos(tilt)])
        ilm, rpe = EYE.layers(0.0, 0.0)
        tip = np.array([0, 0, ilm - depth])
        truth = Truth(1.0, np.eye(4), tip, tip, np.zeros(2), np.zeros(2), 0.02, depth, tip[2] - rpe, False)
        spine = tip - np.outer([0, TRUE_TIP_LENGTH, 3e-3], axis)
        return scanner.render(Scene(truth, EYE, spine, dimple)), truth.clearance

    return scan


@pytest.fixture
def tracker(tool):
    return NeedleTracker(OctSettings(), tool.needle)


@pytest.mark.parametrize(("tilt", "heading"), [(20, 0), (30, 6), (40, -4)])
def test_a_calibrated_needles_hidden_tip_is_within_the_papers_error(scan, tracker, tilt, heading):
    for _ in range(5):
        above = tracker.update(scan(-250e-6, tilt, heading)[0])
    assert (above.calibrated, above.predicted) == (True, False)
    for depth, dimple in ((60e-6, 60e-6), (120e-6, 0.0), (200e-6, 0.0)):
        volume, clearance = scan(depth, tilt, heading, dimple)
        needle = tracker.update(volume)
        assert needle.predicted
        assert (needle.depth, needle.clearance) == pytest.approx((depth, clearance), abs=16.5e-6)
        assert math.degrees(math.acos(-needle.axis[2])) == pytest.approx(tilt, abs=0.5)


def test_without_calibration_the_tool_files_length_is_used_and_doubted(scan, tracker):
    needle = tracker.update(scan(120e-6)[0])
    assert not needle.calibrated
    assert 30e-6 < 120e-6 - needle.depth < needle.sigma


def test_a_needle_out_of_view_is_not_found_but_the_retina_is(scan, tracker):
    needle = tracker.update(scan(-4e-3)[0])
    assert not needle.found
    assert np.isnan([*needle.tip, needle.depth, needle.relative_depth]).all()
    assert needle.ilm_point[2] == pytest.approx(EYE.layers(*needle.ilm_point[:2])[0], abs=25e-6)


@pytest.mark.parametrize("fill", ["black", "white", "noise", "specks"])
def test_a_volume_without_structure_shows_nothing(scan, tracker, fill):
    volume, _ = scan(0.0)
    noise = np.random.default_rng(0).integers(0, 256, volume.voxels.shape, np.uint8)
    voxels = {"black": 0 * noise, "white": noise | 255, "noise": noise, "specks": (noise > 254) * np.uint8(255)}[fill]
    needle = tracker.update(dataclasses.replace(volume, voxels=voxels))
    assert not needle.found
    assert np.isnan(needle.ilm_point).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"spacing": np.array([0.004, 0.04, 0.006])}, "is it in metres"),
        ({"voxels": np.zeros((512, 11, 4), np.uint8)}, "too small"),
        ({"voxels": np.broadcast_to(np.uint8(0), (1024, 1024, 1024))}, "too large"),
        ({"pose": spatial.transform([np.nan, 0, 0])}, "not finite"),
    ],
)
def test_an_implausible_volume_is_refused(scan, tracker, change, message):
    with pytest.raises(InputError, match=message):
        tracker.update(dataclasses.replace(scan(0.0)[0], **change))
