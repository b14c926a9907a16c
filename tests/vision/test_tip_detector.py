import numpy as np
import pytest

from eyecell.geometry import spatial
from eyecell.geometry.microscope import Microscope
from eyecell.signals import Stamped
from eyecell.sim.sensors.microscope import SimulatedMicroscope
from eyecell.sim.settings import CameraSettings
from eyecell.vision.instruments.tip_follower import TipFollower
from eyecell.vision.settings import TipDetectorSettings
from eyecell.vision.tip_detector import detect_tip, find_tip
from support.scenes import DIAMETERS, needle_at

MICROSCOPE = Microscope()
CAMERAS = MICROSCOPE.projection(800, 608), MICROSCOPE.projection(800, 608, right=True)
VIEWS = {
    "shaft": CameraSettings(),
    "marker": CameraSettings(marker=True),
    "marker in a view of its own colour": CameraSettings(marker=True, tint="green", haze=0.6),
    "shaft in a green, hazy view with a hard shadow": CameraSettings(tint="green", haze=0.6, shadow="hard"),
}


@pytest.fixture(scope="module", params=VIEWS)
def detect(request):
    view, method = VIEWS[request.param], request.param.split()[0]
    camera = SimulatedMicroscope(view, MICROSCOPE, DIAMETERS, np.random.default_rng(0))

    def detect(tip, heading=0.0, time=0.0, drop=0):
        scene = needle_at(tip, heading, time)
        left, right = camera.render(scene), np.roll(camera.render(scene, right=True), drop, axis=0)
        found = detect_tip(left, right, CAMERAS, TipDetectorSettings(method=method))
        return None if found is None else spatial.apply(MICROSCOPE.camera_pose(), found)

    detect.least_found = 12 if view.shadow == "hard" else 20
    return detect


def test_the_tip_is_triangulated_well_within_the_papers_error_or_not_at_all(detect):
    rng = np.random.default_rng(0)
    tips = rng.uniform([-2.2e-3, -2e-3, -11.5e-3], [2.2e-3, 2e-3, -6e-3], (24, 3))
    found = [(detect(tip, rng.uniform(-3.1, 3.1), rng.uniform(0, 10)), tip) for tip in tips]
    errors = [spatial.length(point - tip) for point, tip in found if point is not None]
    assert len(errors) >= detect.least_found
    assert np.median(errors) < 0.06e-3
    assert max(errors) < 0.2e-3


@pytest.mark.parametrize("tip", [(-5e-3, 0, -0.01), (9e-3, 0, -0.01)], ids=["past the field stop", "out of view"])
def test_a_hidden_tip_is_not_guessed(detect, tip):
    assert detect(np.array(tip)) is None


def test_a_pair_that_is_not_rectified_gives_nothing(detect):
    assert detect(np.array([1.5e-3, 1e-3, -0.01])) is not None
    assert detect(np.array([1.5e-3, 1e-3, -0.01]), drop=12) is None


def test_for_steering_a_moving_needle_is_followed_between_searches_and_dropped_when_it_goes():
    camera = SimulatedMicroscope(VIEWS["shaft"], MICROSCOPE, DIAMETERS, np.random.default_rng(0))
    settings = TipDetectorSettings()
    follower = TipFollower(settings, steering=True)
    for index in range(4):
        image = camera.render(needle_at(np.array([1.5e-3 + 1e-4 * index, 1e-3, -0.011])))
        assert follower.update(Stamped(index / 15, image)).pixel == pytest.approx(find_tip(image, settings), abs=0.5)
    assert follower.update(Stamped(4 / 15, camera.render(needle_at(np.array([9e-3, 0, -0.011]))))) is None
