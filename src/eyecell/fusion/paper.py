"""The paper's framework (Fig. 2): the depth filter, the stiffness, and the tip filter, at each kinematics sample."""

import numpy as np

from eyecell.files.tool import Shaft
from eyecell.fusion.filters import DepthFilter, TipFilter, compliance
from eyecell.fusion.history import History
from eyecell.fusion.settings import FusionSettings
from eyecell.fusion.stiffness import OnlineStiffness, StiffnessSample
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.signals import NeedleState, Stamped, TipState, ToolForces

MAX_DEPTH_SHARE = 0.95
"""The largest depth, as a fraction of the shaft's length. The tip filter divides by β, which is 0 at full depth."""


class PaperFusion:
    """The paper's method, which ignores tip force and OCT. `camera` is world_from_camera, for `lsq` and `ad`."""

    def __init__(self, settings: FusionSettings, shaft: Shaft, camera: Array) -> None:
        self._settings, self._shaft, self._camera = settings, shaft, camera
        self._stiffness = OnlineStiffness(settings, settings.stiffness or shaft.stiffness)
        self._depth = DepthFilter(0.0, shaft.length**2)
        self._tip = TipFilter(np.zeros(3))
        self._previous: Stamped[Array] | None = None
        self._history: History[tuple[Array, Array]] = History()

    def set_depth(self, depth: float) -> None:
        self._depth = DepthFilter(depth, self._settings.depth_variance[1])

    def add_stereo(self, tip: Stamped[Array]) -> None:
        if self._settings.method != "offline" and (found := self._history.around(tip.stamp)):
            unbent, load = found[1] if found[2] > 0.5 else found[0]
            self._stiffness.add(StiffnessSample(tip.stamp, spatial.apply(self._camera, tip.value), unbent, load))

    def add_needle(self, needle: NeedleState) -> None:
        """Ignores the needle, because the paper uses no OCT."""

    def update(self, unbent: Stamped[Array], batches: list[ToolForces], newest: ToolForces | None) -> TipState:
        """Returns the tip's state, from the mean of the `newest` batch of forces if there is one."""
        settings, pose, length = self._settings, unbent.value, self._shaft.length
        self._predict(unbent)
        force = np.full(2, np.nan) if newest is None else _mean_of_finite(newest.sclera)
        theta = self._stiffness.theta(unbent.stamp)
        if newest is not None and np.isfinite(force).all():
            contact = int(spatial.length(force) >= settings.contact_force)
            if 0 <= (measured := float(_mean_of_finite(newest.insertion_depth[:, None])[0])) <= length:
                self._depth.correct(measured, settings.depth_variance[contact])
            shape = compliance(min(max(self._depth.depth, 0.0), MAX_DEPTH_SHARE * length), length, 1.0)
            self._tip.correct(pose, force, theta * shape, settings.force_variance[contact])
            self._history.add(unbent.stamp, (pose[:3, 3], shape * pose[:3, :2] @ force))
        bend = self._tip.position - pose[:3, 3]
        covariance = self._tip.covariance + settings.mount_sigma**2 * np.eye(3)
        covariance += settings.stiffness_sigma**2 * np.outer(bend, bend)
        return TipState(unbent.stamp, self._tip.position, covariance, pose, self._depth.depth, force, 1 / theta)

    def _predict(self, unbent: Stamped[Array]) -> None:
        previous, self._previous = self._previous or unbent, unbent
        if previous is unbent:
            self._tip = TipFilter(unbent.value[:3, 3])
        elapsed = max(unbent.stamp - previous.stamp, 1e-6)
        motion = unbent.value[:3, 3] - previous.value[:3, 3]
        self._depth.predict(motion @ previous.value[:3, 2], self._settings.depth_process_noise * elapsed)
        self._tip.predict(motion, self._settings.tip_process_noise * elapsed)


def _mean_of_finite(rows: Array) -> Array:
    finite = rows[np.isfinite(rows).all(axis=1)]
    return finite.mean(axis=0) if len(finite) else np.full(rows.shape[1], np.nan)
