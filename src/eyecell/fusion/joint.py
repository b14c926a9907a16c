"""One filter for the tip, the shaft's stiffness, the gratings' errors and the camera's registration.

The loads and the robot's pose are inputs, and all that is estimated changes slowly. So a late measurement needs no
rewinding: it is compared with the inputs at its own time.
"""

import math
from dataclasses import replace

import numpy as np

from eyecell.files.tool import Shaft
from eyecell.fusion.belief import Belief, TipMeasurement
from eyecell.fusion.history import History
from eyecell.fusion.loads import LoadFilter
from eyecell.fusion.settings import FusionSettings
from eyecell.fusion.shaft_model import LOG_THETA, MOUNT, OCT, RESIDUAL, SHIFT, SIZE, TURN, bent_tip
from eyecell.geometry.spatial import Array
from eyecell.signals import NeedleState, Stamped, TipState, ToolForces

SHAFT_SIGMAS = [0.035, 0.015, 0.01, 0.01, 0.01, 0.05, 0.03]
"""The prior standard deviations of the shaft model's parameters after LOG_THETA."""
DRIFT_TIME = 2000.0
"""The time in which each parameter's random walk equals its prior standard deviation, s."""
RESIDUAL_SIGMA, RESIDUAL_SHARE, RESIDUAL_TIME = 3e-6, 0.002, 1.0
"""The model error: its standard deviation without load in m, its fraction of the bend, and its time constant in s."""
FORCE_NOISE = 9e-6
"""The standard deviation of the tip across the shaft that the gratings' noise causes, m."""
BEND_SPEED_WITHOUT_FORCES = 3e-3
"""How fast the bend may change while there are no forces, m/s."""
GATE, MAX_OUTLIERS_IN_A_ROW = 21.1, 4
"""The outlier threshold (χ², 3 degrees of freedom, 99.99%), and the outliers in a row that mean the sensor moved."""
CONVERGED_ROTATION_SIGMA, MAX_PENDING = 0.05, 90
"""A registration ends when its rotation is known to this many radians. Above this many samples, half are dropped."""


class JointFusion:
    def __init__(self, settings: FusionSettings, shaft: Shaft) -> None:
        self._settings, self._length = settings, shaft.length
        self._loads, self._history = LoadFilter(shaft.length), History[tuple[Array, Array]]()
        per_axis = np.repeat([settings.mount_sigma, RESIDUAL_SIGMA, settings.oct_sigma], 3)
        sigmas = [settings.stiffness_sigma, *SHAFT_SIGMAS, *per_axis]
        state = -math.log(settings.stiffness or shaft.stiffness) * np.eye(SIZE)[LOG_THETA]
        self._belief = self._output = Belief(state, np.diag(np.append(np.square(sigmas), np.zeros(6))), shaft.length)
        self._drift = np.append(np.square([0.1, *sigmas[1:]]), np.repeat([0.02**2, 1e-3**2], 3)) / DRIFT_TIME
        self._pending: list[TipMeasurement] = []
        self._outliers: dict[bool, list[TipMeasurement]] = {True: [], False: []}
        self._previous: Stamped[Array] | None = None
        self._last_prediction, self._bend = math.nan, 0.0
        self._scanned = [math.nan] * 3

    def set_depth(self, depth: float) -> None:
        self._loads.set_depth(depth)

    def add_stereo(self, tip: Stamped[Array]) -> None:
        if not (measurement := self._measurement(tip.stamp, tip.value, True, self._settings.stereo_sigma)):
            return
        if self._belief.camera is None:
            self._register(measurement)
        elif self._belief.innovation_chi2(measurement) < GATE:
            self._belief = self._output = self._belief.corrected(measurement)
            self._outliers[True].clear()
        else:
            self._reject_outlier(measurement)

    def add_needle(self, needle: NeedleState) -> None:
        if not (needle.found and needle.sigma > 0):
            return
        if not (measurement := self._measurement(needle.stamp, needle.tip, False, needle.sigma)):
            return
        if self._settings.oct_scale_sigma:
            # With a wrong scale, OCT's error changes as the tip moves. That must not pass for bending.
            moved, self._scanned = math.dist(needle.tip.tolist(), self._scanned), needle.tip.tolist()
            self._widen(OCT, self._settings.oct_scale_sigma * moved if moved > 0 else 0.0)
        if self._belief.innovation_chi2(measurement) < GATE:
            self._belief, self._output = self._belief.corrected(measurement), self._output.corrected(measurement)
            self._outliers[False].clear()
        else:
            self._reject_outlier(measurement)

    def update(self, unbent: Stamped[Array], batches: list[ToolForces], newest: ToolForces | None) -> TipState:
        now, pose, timeout = unbent.stamp, unbent.value, self._settings.force_timeout
        previous, self._previous = self._previous or unbent, unbent
        self._loads.advance((pose[:3, 3] - previous.value[:3, 3]) @ pose[:3, 2], max(now - previous.stamp, 0.0))
        for batch in batches:
            self._loads.add(batch)
        force_age = now - self._loads.stamp
        loads = self._loads.at(now, timeout if force_age <= timeout else 0.0)
        tip, jacobian, stiffness = bent_tip(self._output.state, pose, loads, self._length)
        self._bend = math.dist(tip.tolist(), pose[:3, 3].tolist())
        if not now - self._last_prediction < RESIDUAL_TIME / 20:
            self._predict(now)
        if force_age <= timeout:
            self._history.add(now, (pose, loads))
        force_sigma = FORCE_NOISE if force_age <= timeout else BEND_SPEED_WITHOUT_FORCES * min(force_age, 1.0)
        covariance = jacobian @ self._output.covariance @ jacobian.T + force_sigma**2 * (pose[:3, :2] @ pose[:3, :2].T)
        force = loads[:2] if force_age <= timeout else np.full(2, np.nan)
        return TipState(now, tip, covariance, pose, float(loads[4]), force, stiffness)

    def _measurement(self, stamp: float, point: Array, stereo: bool, sigma: float) -> TipMeasurement | None:
        """Returns the measurement with the inputs at its time, or None if it is invalid or there were no forces."""
        if not (found := self._history.around(stamp)) or not np.abs(point).sum() + sigma < 1e3:
            return None
        (early_pose, early_loads), (pose, loads), weight = found
        pose, loads = early_pose + weight * (pose - early_pose), early_loads + weight * (loads - early_loads)
        return TipMeasurement(point, stereo, (sigma**2 + FORCE_NOISE**2) * np.eye(3), pose, loads)

    def _register(self, measurement: TipMeasurement) -> None:
        """Solves all stereo measurements as one batch, until the tip has moved enough to fix the camera's rotation."""
        start = self._output if self._pending else None
        candidate = self._belief.registered([*self._pending, measurement], start)
        if candidate.residual_chi2(measurement) > GATE:
            self._reject_outlier(measurement)
            return
        self._pending.append(measurement)
        self._outliers[True].clear()
        self._output = candidate
        if np.trace(candidate.covariance[TURN:SHIFT, TURN:SHIFT]) < CONVERGED_ROTATION_SIGMA**2:
            self._belief, self._pending = candidate, []
        elif len(self._pending) > MAX_PENDING:
            self._pending = self._pending[::2]

    def _reject_outlier(self, measurement: TipMeasurement) -> None:
        """Counts an outlier. After too many in a row, it doubts the camera's, OCT's or the robot's place."""
        outliers = self._outliers[measurement.stereo]
        outliers.append(measurement)
        if len(outliers) < MAX_OUTLIERS_IN_A_ROW:
            return
        if measurement.stereo:
            self._belief = self._output = replace(self._output, camera=None)
            self._pending = []
        else:
            self._widen(OCT if self._settings.oct_sigma > self._settings.mount_sigma else MOUNT, 0.3e-3)
        outliers.clear()

    def _widen(self, first: int, sigma: float) -> None:
        """Adds the standard deviation `sigma`, m, to the three entries of the state from `first` on."""
        extra = np.diag(np.isin(np.arange(SIZE), range(first, first + 3)) * sigma**2)
        self._belief = replace(self._belief, covariance=self._belief.covariance + extra)
        self._output = replace(self._output, covariance=self._output.covariance + extra)

    def _predict(self, now: float) -> None:
        """Applies the prediction step: the parameters drift, and the model error decays to a level set by the bend."""
        elapsed, self._last_prediction = (now - self._last_prediction if now > self._last_prediction else 0.0), now
        decay, noise = np.ones(SIZE), self._drift * elapsed
        decay[RESIDUAL:OCT] = math.exp(-elapsed / RESIDUAL_TIME)
        noise[RESIDUAL:OCT] = (1 - decay[RESIDUAL] ** 2) * (RESIDUAL_SIGMA**2 + (RESIDUAL_SHARE * self._bend) ** 2)

        def predicted(belief: Belief) -> Belief:
            covariance = belief.covariance * np.outer(decay, decay) + np.diag(noise)
            return Belief(belief.state * decay, covariance, belief.length, belief.camera)

        is_shared, self._belief = self._output is self._belief, predicted(self._belief)
        self._output = self._belief if is_shared else predicted(self._output)
