"""The joint filter's estimate, and its iterated Kalman update by any number of sightings at once."""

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
"""Of a registration that is not known, in rad and m."""
WORLD = np.eye(4)
THETA_GUESSES = np.log([1, 0.7, 1.4, 0.5, 2])


Rows = tuple[Array, Array, Array]


class Sight(NamedTuple):
    """One measurement of the tip, with the inputs at its own time."""

    point: Array
    """In the camera's frame if `stereo`, else in `world`."""
    stereo: bool
    noise: Array
    pose: Array
    loads: Array


@dataclass(frozen=True)
class Belief:
    state: Array
    covariance: Array
    length: float
    """Of the shaft."""
    camera: Array | None = None
    """camera_from_world, about which the state's TURN and SHIFT are small."""

    def surprise(self, sight: Sight) -> float:
        """The innovation's χ²."""
        error, jacobian = self._compare(sight)
        return float(error @ np.linalg.solve(jacobian @ self.covariance @ jacobian.T + sight.noise, error))

    def misfit(self, sight: Sight) -> float:
        """χ² against the sight's own noise, for one that this belief has already taken."""
        error, _ = self._compare(sight)
        return float(error @ np.linalg.solve(sight.noise, error))

    def corrected(self, sight: Sight) -> "Belief":
        """With the Joseph form, which keeps the covariance positive across twelve orders of magnitude."""
        error, jacobian = self._compare(sight)
        gain = np.linalg.solve(jacobian @ self.covariance @ jacobian.T + sight.noise, jacobian @ self.covariance).T
        kept = np.eye(SIZE) - gain @ jacobian
        return self._settled(self.state + gain @ error, kept @ self.covariance @ kept.T + gain @ sight.noise @ gain.T)

    def registered(self, sights: Sequence[Sight], start: "Belief | None") -> "Belief":
        """After stereo `sights` from a camera that may be anywhere. Gauss-Newton, from `start` if that fits better."""
        covariance = self.covariance.copy()
        covariance[CAMERA], covariance[:, CAMERA] = 0, 0
        covariance[CAMERA, CAMERA] = np.diag(CAMERA_SIGMAS**2)
        root = np.linalg.cholesky(covariance + 1e-24 * np.eye(SIZE))
        rows, sigma = _as_rows(sights), np.sqrt(sights[0].noise[0, 0])
        belief = self._first_guess(rows, start)
        for _ in range(2 if start else 3):
            errors, jacobian = _compare_all(
                belief.state, WORLD if belief.camera is None else belief.camera, *rows, self.length
            )
            scaled, moved = jacobian @ root / sigma, belief.state - self.state
            inverse = np.linalg.inv(scaled.T @ scaled + np.eye(SIZE))
            step = root @ (inverse @ (scaled.T @ (errors + jacobian @ moved))) / sigma
            belief = belief._settled(self.state + step, root @ inverse @ root.T)
        return belief

    def _first_guess(self, rows: Rows, start: "Belief | None") -> "Belief":
        """The closed-form registration, at whichever of a few stiffnesses fits best."""
        spread, seen, guesses = np.sqrt(self.covariance[LOG_THETA, LOG_THETA]), rows[0], []
        steps = [np.eye(SIZE)[LOG_THETA] * guess for guess in THETA_GUESSES if abs(guess) <= 3 * spread]
        for state in [start.state] if start else [self.state + step for step in steps]:
            tips = seen - _compare_all(state, WORLD, *rows, self.length)[0].reshape(-1, 3)
            camera = spatial.fit_rigid(tips, seen)
            guesses.append(
                (np.sum((spatial.apply(camera, tips) - seen) ** 2), replace(self, state=state, camera=camera))
            )
        return min(guesses, key=lambda guess: guess[0])[1]

    def _compare(self, sight: Sight) -> tuple[Array, Array]:
        """The measurement less its prediction, and the prediction's Jacobian."""
        if sight.stereo and self.camera is not None:
            return _compare_all(self.state, self.camera, *_as_rows([sight]), self.length)
        tip, jacobian, _ = bent_tip(self.state, sight.pose, sight.loads, self.length)
        jacobian[:, OCT:TURN] = np.eye(3)
        return sight.point - tip - self.state[OCT:TURN], jacobian

    def _settled(self, state: Array, covariance: Array) -> "Belief":
        """Moves the state's small turn and shift into the registration."""
        camera = self.camera
        if camera is not None:
            camera = camera @ spatial.transform(state[SHIFT:], spatial.rotation_about(state[TURN:SHIFT]))
        state[CAMERA] = 0
        return Belief(state, covariance, self.length, camera)


def _as_rows(sights: Sequence[Sight]) -> Rows:
    points, _, _, poses, loads = zip(*sights, strict=True)
    return np.array(points, float), np.concatenate(poses), np.array(loads)


@compiled("vmmmmf")
def _compare_all(
    state: Array, camera: Array, points: Array, poses: Array, loads: Array, length: float
) -> tuple[Array, Array]:
    """Stereo points less their predictions, and the Jacobian, both with three rows for each point."""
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
