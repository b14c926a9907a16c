"""Runs the depth filter and then the tip filter at each kinematics sample (Ebrahimi et al., section III)."""

from collections import deque

import numpy as np
from pydantic import Field, PositiveFloat

from eyecell.errors import InputError
from eyecell.fusion.filters import DepthFilter, TipFilter, compliance
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.settings import Settings
from eyecell.signals import Stamped, TipState, ToolForces
from eyecell.timing import Inbox
from eyecell.tool import Shaft

MAX_DEPTH_SHARE = 0.95
"""Of the shaft's length. The tip filter divides by β, which is 0 at full depth."""


class FusionSettings(Settings):
    """The noise values are the paper's, converted from mm and mN a step at 1 kHz."""

    contact_force: float = Field(0.05, gt=0)
    """Sclera force from which the tighter measurement variances apply, N."""
    depth_process_noise: float = Field(2.5e-6, gt=0)
    """q of the depth filter, m²/s."""
    depth_variance: tuple[PositiveFloat, PositiveFloat] = (1.0, 5e-9)
    """n of the depth filter, under and over the contact force, m²."""
    tip_process_noise: float = Field(1e-5, gt=0)
    """Q of the tip filter, m²/s."""
    force_variance: tuple[PositiveFloat, PositiveFloat] = (1e-5, 2e-9)
    """N of the tip filter, under and over the contact force, N²."""
    force_timeout: float = Field(0.05, gt=0)
    """Age past which forces are not used, s."""
    mount_sigma: float = Field(50e-6, ge=0)
    """Uncertainty of the robot's mount, added to the published covariance, m."""
    stiffness_sigma: float = Field(0.1, ge=0)
    """Relative uncertainty of the shaft's stiffness, added to the published covariance."""


class TipFusion:
    """Uses the tool file's stiffness, the paper's offline method."""

    def __init__(self, settings: FusionSettings, shaft: Shaft) -> None:
        self._settings = settings
        self._shaft = shaft
        self._depth = DepthFilter(0.0, shaft.length**2)
        self._tip = TipFilter(np.zeros(3))
        self._previous: Stamped[Array] | None = None
        self._forces: deque[ToolForces] = deque(maxlen=32)
        self._pivots: Inbox[Array] = Inbox()
        self._pivot = np.full(3, np.nan)

    def add_forces(self, forces: ToolForces) -> None:
        self._forces.append(forces)

    def add_pivot(self, pivot: Stamped[Array]) -> None:
        self._pivots.put(pivot.stamp, pivot.value)

    def update(self, unbent: Stamped[Array]) -> TipState:
        """One step, at a sample of world_from_tool."""
        settings, pose = self._settings, unbent.value
        if not np.isfinite(pose).all():
            raise InputError("the robot's pose is not finite")
        self._predict(unbent)
        force, measured_depth = self._mean_forces(unbent.stamp)
        if np.isfinite(force).all():
            contact = int(spatial.length(force) >= settings.contact_force)
            if 0 <= measured_depth <= self._shaft.length:
                self._depth.correct(measured_depth, settings.depth_variance[contact])
            depth = min(max(self._depth.depth, 0.0), MAX_DEPTH_SHARE * self._shaft.length)
            beta = compliance(depth, self._shaft.length, self._shaft.stiffness)
            self._tip.correct(pose, force, beta, settings.force_variance[contact])
        deflection = self._tip.position - pose[:3, 3]
        model_error = settings.mount_sigma**2 * np.eye(3) + settings.stiffness_sigma**2 * np.outer(
            deflection, deflection
        )
        covariance = self._tip.covariance + model_error
        return TipState(
            unbent.stamp, self._tip.position, covariance, pose, self._depth.depth, force, self._shaft.stiffness
        )

    def _predict(self, unbent: Stamped[Array]) -> None:
        previous, self._previous = self._previous or unbent, unbent
        tip, axis = unbent.value[:3, 3], unbent.value[:3, 2]
        if previous is unbent:
            self._tip = TipFilter(tip)
        elapsed = max(unbent.stamp - previous.stamp, 1e-6)
        motion = tip - previous.value[:3, 3]
        self._depth.predict(motion @ previous.value[:3, 2], self._settings.depth_process_noise * elapsed)
        self._tip.predict(motion, self._settings.tip_process_noise * elapsed)
        for _, pivot in self._pivots.take(unbent.stamp):
            if np.isfinite(pivot).all() and not np.array_equal(pivot, self._pivot):
                # The pivot is registered at the trocar, so it gives the depth its zero.
                self._pivot = pivot
                self._depth = DepthFilter((tip - pivot) @ axis, self._settings.depth_variance[1])

    def _mean_forces(self, now: float) -> tuple[Array, float]:
        """Sclera force and depth over the newest batch that is not ahead of `now`. NaN if that is stale."""
        batch = next((batch for batch in reversed(self._forces) if batch.stamp <= now + 1e-6), None)
        if batch is None or now - batch.stamp > self._settings.force_timeout:
            return np.full(2, np.nan), np.nan
        return _mean_of_finite(batch.sclera), float(_mean_of_finite(batch.insertion_depth[:, None])[0])


def _mean_of_finite(rows: Array) -> Array:
    finite = rows[np.isfinite(rows).all(axis=1)]
    return finite.mean(axis=0) if len(finite) else np.full(rows.shape[1], np.nan)
