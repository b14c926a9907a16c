"""The joint filter's state estimate, and its iterated Kalman update with one or many measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from eyecell.core.kernels import compiled
from eyecell.fusion.shaft_model import LOG_THETA, OCT, SHIFT, SIZE, TURN, bent_tip
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array

CAMERA = slice(TURN, SIZE)
CAMERA_SIGMAS = np.repeat([1.0, 0.05], 3)
"""The prior standard deviations of an unknown camera registration, in rad and m."""
WORLD = np.eye(4)
THETA_GUESSES = np.log([1, 0.7, 1.4, 0.5, 2])

Rows = tuple[Array, Array, Array]


class TipMeasurement(NamedTuple):
    """One measurement of the tip, with the inputs at its own time."""

    point: Array
    """The tip: in the camera's frame if `stereo`, and otherwise in `world`."""
    stereo: bool
    noise: Array
    pose: Array
    loads: Array


@dataclass(frozen=True)
class Belief:
    state: Array
    covariance: Array
    length: float
    """The shaft's length, m."""
    camera: Array | None = None
    """camera_from_world. The state's TURN and SHIFT are a small correction to it."""

    def innovation_chi2(self, sight: TipMeasurement) -> float:
        """Returns the innovation's χ², the squared Mahalanobis distance."""
        error, jacobian = self._innovation(sight)
        return float(error @ np.linalg.solve(jacobian @ self.covariance @ jacobian.T + sight.noise, error))

    def residual_chi2(self, sight: TipMeasurement) -> float:
        """Returns the residual's χ² under the measurement noise alone, for a measurement that is already included."""
        error, _ = self._innovation(sight)
        return float(error @ np.linalg.solve(sight.noise, error))

    def corrected(self, sight: TipMeasurement) -> "Belief":
        """Returns the Kalman update. Its Joseph form keeps the covariance positive over twelve orders of magnitude."""
        error, jacobian = self._innovation(sight)
        gain = np.linalg.solve(jacobian @ self.covariance @ jacobian.T + sight.noise, jacobian @ self.covariance).T
        i_minus_kh = np.eye(SIZE) - gain @ jacobian
        covariance = i_minus_kh @ self.covariance @ i_minus_kh.T + gain @ sight.noise @ gain.T
        return self._update_camera(self.state + gain @ error, covariance)

    def registered(self, sights: Sequence[TipMeasurement], start: "Belief | None") -> "Belief":
        """Registers an unknown camera to stereo `sights` by Gauss-Newton. It starts from `start` if that is given."""
        covariance = self.covariance.copy()
        covariance[CAMERA], covariance[:, CAMERA] = 0, 0
        covariance[CAMERA, CAMERA] = np.diag(CAMERA_SIGMAS**2)
        root = np.linalg.cholesky(covariance + 1e-24 * np.eye(SIZE))
        rows, sigma = _as_rows(sights), np.sqrt(sights[0].noise[0, 0])
        belief = self._first_guess(rows, start)
        for _ in range(2 if start else 3):
            camera = WORLD if belief.camera is None else belief.camera
            errors, jacobian = _stereo_innovations(belief.state, camera, *rows, self.length)
            scaled, moved = jacobian @ root / sigma, belief.state - self.state
            inverse = np.linalg.inv(scaled.T @ scaled + np.eye(SIZE))
            step = root @ (inverse @ (scaled.T @ (errors + jacobian @ moved))) / sigma
            belief = belief._update_camera(self.state + step, root @ inverse @ root.T)
        return belief

    def _first_guess(self, rows: Rows, start: "Belief | None") -> "Belief":
        """Returns the closed-form registration for the best of a few stiffnesses."""
        sigma, points, guesses = np.sqrt(self.covariance[LOG_THETA, LOG_THETA]), rows[0], []
        steps = [np.eye(SIZE)[LOG_THETA] * guess for guess in THETA_GUESSES if abs(guess) <= 3 * sigma]
        for state in [start.state] if start else [self.state + step for step in steps]:
            tips = points - _stereo_innovations(state, WORLD, *rows, self.length)[0].reshape(-1, 3)
            camera = spatial.fit_rigid(tips, points)
            cost = np.sum((spatial.apply(camera, tips) - points) ** 2)
            guesses.append((cost, replace(self, state=state, camera=camera)))
        return min(guesses, key=lambda guess: guess[0])[1]

    def _innovation(self, sight: TipMeasurement) -> tuple[Array, Array]:
        """Returns the measurement minus its prediction, and the prediction's Jacobian."""
        if sight.stereo and self.camera is not None:
            return _stereo_innovations(self.state, self.camera, *_as_rows([sight]), self.length)
        tip, jacobian, _ = bent_tip(self.state, sight.pose, sight.loads, self.length)
        jacobian[:, OCT:TURN] = np.eye(3)
        return sight.point - tip - self.state[OCT:TURN], jacobian

    def _update_camera(self, state: Array, covariance: Array) -> "Belief":
        """Returns a belief in which the state's small rotation and shift have been moved into `camera`."""
        camera = self.camera
        if camera is not None:
            camera = camera @ spatial.transform(state[SHIFT:], spatial.rotation_about(state[TURN:SHIFT]))
        state[CAMERA] = 0
        return Belief(state, covariance, self.length, camera)


def _as_rows(sights: Sequence[TipMeasurement]) -> Rows:
    points, _, _, poses, loads = zip(*sights, strict=True)
    return np.array(points, float), np.concatenate(poses), np.array(loads)


@compiled("vmmmmf")
def _stereo_innovations(
    state: Array, camera: Array, points: Array, poses: Array, loads: Array, length: float
) -> tuple[Array, Array]:
    """Returns the stereo points minus their predictions, and the Jacobian, both with three rows for each point."""
    errors, jacobian = np.empty(3 * len(points)), np.zeros((3 * len(points), SIZE))
    for index in range(len(points)):
        tip, part, _ = bent_tip(state, poses[4 * index : 4 * index + 4], loads[index], length)
        for axis in range(3):
            after, last = (axis + 1) % 3, (axis + 2) % 3
            part[axis, TURN + after], part[axis, TURN + last], part[axis, SHIFT + axis] = tip[last], -tip[after], 1.0
        for i in range(3):
            errors[3 * index + i] = points[index, i] - camera[i, 3]
            for j in range(3):
                errors[3 * index + i] -= camera[i, j] * tip[j]
                for column in range(SIZE):
                    jacobian[3 * index + i, column] += camera[i, j] * part[j, column]
    return errors, jacobian
