"""The tip positions from the paper's stereo camera: noisy, late, with outliers, and in an unregistered frame."""

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.signals import Stamped, Truth
from eyecell.sim.settings import StereoSettings

LATENCY = 0.06
OUTLIERS, OUTLIER_SIZE = 0.01, 3e-3
SCALE_ERROR = 0.003


class SimulatedStereo:
    def __init__(self, settings: StereoSettings, nominal: Array, rng: np.random.Generator) -> None:
        """`nominal` is world_from_camera from the settings. The true pose differs by centimetres and degrees."""
        self._settings, self._rng = settings, rng
        self._pose = spatial.transform(rng.normal(0, 0.01, 3), spatial.rotation_about(rng.normal(0, 0.2, 3))) @ nominal
        self._scale = rng.normal(1, SCALE_ERROR)

    def measure(self, truth: Truth) -> Stamped[Array] | None:
        settings, rng = self._settings, self._rng
        error = rng.normal(0, settings.noise, 3) + (rng.random() < OUTLIERS) * rng.normal(0, OUTLIER_SIZE, 3)
        if settings.hidden[0] <= truth.stamp < settings.hidden[1]:
            return None
        lift = np.array([0, 0, settings.lift * (truth.stamp >= settings.lift_time)])
        return Stamped(truth.stamp, self._scale * spatial.apply(spatial.invert(self._pose), truth.tip - lift) + error)
