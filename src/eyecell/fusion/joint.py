"""One filter for the tip, the shaft's stiffness, the gratings' errors and the camera's registration.

The loads and the robot's pose are inputs, and all that is estimated changes slowly. So a late measurement needs no
rewinding: it is compared with the inputs at its own time.
"""

import math
from dataclasses import replace

import numpy as np

from eyecell.files.tool import Shaft
from eyecell.fusion.belief import Belief, Sight
from eyecell.fusion.history import History
from eyecell.fusion.loads import LoadFilter
from eyecell.fusion.settings import FusionSettings
from eyecell.fusion.shaft_model import LOG_THETA, MOUNT, OCT, RESIDUAL, SHIFT, SIZE, TURN, bent_tip
from eyecell.geometry.spatial import Array
from eyecell.signals import NeedleState, Stamped, TipState, ToolForces

SHAFT_SIGMAS = [0.035, 0.015, 0.01, 0.01, 0.01, 0.05, 0.03]
"""Of the shaft model's parameters after LOG_THETA, before any measurement."""
DRIFT_TIME = 2000.0
"""Over which each parameter wanders by its first uncertainty, s."""
RESIDUAL_SIGMA, RESIDUAL_SHARE, RESIDUAL_TIME = 3e-6, 0.002, 1.0
"""What the model misses: at rest in m, as a share of the bend, and for how long in s."""
FORCE_NOISE = 9e-6
"""What the gratings' noise does to the tip across the shaft, m."""
BLIND_SPEED = 3e-3
"""How fast the bend may change while there are no forces, m/s."""
GATE, PATIENCE = 21.1, 4
"""χ² of three values at 99.99%. So many outliers in a row mean that the sensor has moved."""
WELL_TURNED, MAX_PENDING = 0.05, 90
"""A registration is kept open until its turn is known to this many radians, or for so many sightings."""


class JointFusion:
    def __init__(self, settings: FusionSettings, shaft: Shaft) -> None:
        self._settings, self._length = settings, shaft.length
        self._loads, self._history = LoadFilter(shaft.length), History[tuple[Array, Array]]()
        sigmas = [
            settings.stiffness_sigma,
            *SHAFT_SIGMAS,
            *np.repeat([settings.mount_sigma, RESIDUAL_SIGMA, settings.oct_sigma], 3),
        ]
        state = -math.log(settings.stiffness or shaft.stiffness) * np.eye(SIZE)[LOG_THETA]
        self._belief = self._output = Belief(state, np.diag(np.append(np.square(sigmas), np.zeros(6))), shaft.length)
        self._drift = np.append(np.square([0.1, *sigmas[1:]]), np.repeat([0.02**2, 1e-3**2], 3)) / DRIFT_TIME
        self._pending: list[Sight] = []
        self._outliers: dict[bool, list[Sight]] = {True: [], False: []}
        self._previous: Stamped[Array] | None = None
        self._aged, self._bend = math.nan, 0.0

    def set_depth(self, depth: float) -> None:
        self._loads.set_depth(depth)

    def add_stereo(self, tip: Stamped[Array]) -> None:
        if not (sight := self._sight(tip.stamp, tip.value, True, self._settings.stereo_sigma)):
            return
        if self._belief.camera is None:
            self._register(sight)
        elif self._belief.surprise(sight) < GATE:
            self._belief = self._output = self._belief.corrected(sight)
            self._outliers[True].clear()
        else:
            self._doubt(sight)

    def add_needle(self, needle: NeedleState) -> None:
        if not (
            needle.found and needle.sigma > 0 and (sight := self._sight(needle.stamp, needle.tip, False, needle.sigma))
        ):
            return
        if self._belief.surprise(sight) < GATE:
            self._belief, self._output = self._belief.corrected(sight), self._output.corrected(sight)
            self._outliers[False].clear()
        else:
            self._doubt(sight)

    def update(self, unbent: Stamped[Array], batches: list[ToolForces], newest: ToolForces | None) -> TipState:
        now, pose, timeout = unbent.stamp, unbent.value, self._settings.force_timeout
        previous, self._previous = self._previous or unbent, unbent
        self._loads.advance((pose[:3, 3] - previous.value[:3, 3]) @ pose[:3, 2], max(now - previous.stamp, 0.0))
        for batch in batches:
            self._loads.add(batch)
        silence = now - self._loads.stamp
        loads = self._loads.at(now, timeout if silence <= timeout else 0.0)
        tip, jacobian, stiffness = bent_tip(self._output.state, pose, loads, self._length)
        self._bend = math.dist(tip.tolist(), pose[:3, 3].tolist())
        if not now - self._aged < RESIDUAL_TIME / 20:
            self._age(now)
        if silence <= timeout:
            self._history.add(now, (pose, loads))
        blur = FORCE_NOISE if silence <= timeout else BLIND_SPEED * min(silence, 1.0)
        covariance = jacobian @ self._output.covariance @ jacobian.T + blur**2 * (pose[:3, :2] @ pose[:3, :2].T)
        force = loads[:2] if silence <= timeout else np.full(2, np.nan)
        return TipState(now, tip, covariance, pose, float(loads[4]), force, stiffness)

    def _sight(self, stamp: float, point: Array, stereo: bool, sigma: float) -> Sight | None:
        """None for a point that is not one, and for a time at which there were no forces."""
        if not (found := self._history.around(stamp)) or not np.abs(point).sum() + sigma < 1e3:
            return None
        (early_pose, early_loads), (pose, loads), share = found
        noise = (sigma**2 + FORCE_NOISE**2) * np.eye(3)
        return Sight(
            point, stereo, noise, early_pose + share * (pose - early_pose), early_loads + share * (loads - early_loads)
        )

    def _register(self, sight: Sight) -> None:
        """Until the tip has moved enough to show how the camera is turned, all its sightings are solved together."""
        start = self._output if self._pending else None
        trial = self._belief.registered([*self._pending, sight], start)
        if trial.misfit(sight) > GATE:
            self._doubt(sight)
            return
        self._pending.append(sight)
        self._outliers[True].clear()
        self._output = trial
        if np.trace(trial.covariance[TURN:SHIFT, TURN:SHIFT]) < WELL_TURNED**2:
            self._belief, self._pending = trial, []
        elif len(self._pending) > MAX_PENDING:
            self._pending = self._pending[::2]

    def _doubt(self, sight: Sight) -> None:
        """An outlier is left out. After several, what it was measured against is given up instead."""
        outliers = self._outliers[sight.stereo]
        outliers.append(sight)
        if len(outliers) < PATIENCE:
            return
        if sight.stereo:
            self._belief = self._output = replace(self._output, camera=None)
            self._pending = []
        else:
            doubt = np.diag(np.isin(np.arange(SIZE), range(MOUNT, RESIDUAL)) * (0.3e-3) ** 2)
            self._belief, self._output = (
                replace(old, covariance=old.covariance + doubt) for old in (self._belief, self._output)
            )
        outliers.clear()

    def _age(self, now: float) -> None:
        """The prediction step: the parameters drift, and the residual fades toward what the present bend leaves."""
        elapsed, self._aged = (now - self._aged if now > self._aged else 0.0), now
        fading, noise = np.ones(SIZE), self._drift * elapsed
        fading[RESIDUAL:OCT] = math.exp(-elapsed / RESIDUAL_TIME)
        noise[RESIDUAL:OCT] = (1 - fading[RESIDUAL] ** 2) * (RESIDUAL_SIGMA**2 + (RESIDUAL_SHARE * self._bend) ** 2)

        def aged(belief: Belief) -> Belief:
            covariance = belief.covariance * np.outer(fading, fading) + np.diag(noise)
            return Belief(belief.state * fading, covariance, belief.length, belief.camera)

        self._belief, self._output = (
            (aged(self._belief),) * 2 if self._output is self._belief else map(aged, (self._belief, self._output))
        )
