"""Links the robot's coordinates with what the microscope and OCT show, from the tool's known motion.

Both look through the eye's own optics, so their rays fan out from the pupil. A point appears further from the axis the
nearer it is to the pupil, and OCT takes its distance from the pupil for its depth.
"""

import math
from collections import deque

import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array

SHIFT, AXIS, YAW, SCALE, FAN = slice(0, 2), slice(2, 4), 4, 5, 6
"""The state: the image's shift, x and y of the optical axis, the yaw, the scale, and one over the pupil's height."""
PRIOR_SIGMAS = np.array([0.4e-3, 0.4e-3, 0.3e-3, 0.3e-3, 0.015, 0.06, 25.0])
USUAL_FAN = 1 / 0.022
NOISE = 20e-6
"""The error of a sighting with a straight shaft, m."""
SPACING, MAX_SIGHTINGS = 0.12e-3, 60
"""A sighting is fitted only if the tip has moved this far since the last one that was, m."""
FIRST_GATE, GATE, SETTLED = 1.5e-3, 0.4e-3, 5
"""The distance from its prediction at which a sighting is dropped, m, before and after SETTLED have been fitted."""
RECENT, RECENT_SCANS = 7, 3
"""The numbers of sightings and of scans in the medians that remove what the model leaves over."""


class Registration:
    """`axis` is x and y of the pupil, and `focal_height` z of the microscope's focal plane, both as set, m."""

    def __init__(self, axis: Array, focal_height: float) -> None:
        self._prior, self._focal_height = np.array([0.0, 0.0, *axis, 0.0, 1.0, USUAL_FAN]), focal_height
        self._state = self._prior.copy()
        self._fitted: deque[list[float]] = deque(maxlen=MAX_SIGHTINGS)
        self._recent: deque[list[float]] = deque(maxlen=RECENT)
        self._scans: deque[list[float]] = deque(maxlen=RECENT_SCANS)
        self._dropped = 0
        self._oct_shift = np.zeros(3)
        self.residual = np.zeros(2)
        """What to add to x and y of the tip, for it to be where the microscope has just shown it, m."""

    @property
    def has_oct(self) -> bool:
        """Whether OCT has seen the needle."""
        return len(self._scans) == RECENT_SCANS

    def set_axis(self, axis: Array) -> None:
        """Takes a measured x and y of the pupil. It has no effect once the tool has been seen."""
        if not (self._fitted or self._scans):
            self._prior[AXIS] = self._state[AXIS] = axis

    def add_sighting(self, point: Array, seen: Array, sigma: float) -> bool:
        """Takes a point of the robot's, and x and y at which the microscope shows it. Returns False for an outlier.

        `sigma` is the point's own error, m.
        """
        gate = FIRST_GATE if len(self._fitted) < SETTLED or self._dropped > RECENT else GATE
        if not math.dist(self.to_image(point).tolist(), seen.tolist()) < gate:
            self._dropped += 1
            return False
        row, self._dropped = [*point.tolist(), *seen.tolist(), math.hypot(NOISE, sigma)], 0
        if not self._fitted or math.dist(row[:3], self._fitted[-1][:3]) > SPACING:
            self._fitted.append(row)
            self._fit()
            self._update_oct_shift()
        self._recent.append(row)
        rows = np.array(self._recent)
        self.residual = np.median(self.from_image(rows[:, 3:5], rows[:, 2:3]) - rows[:, :2], axis=0)
        return True

    def add_scan(self, point: Array, seen: Array) -> bool:
        """Takes the needle's tip by the robot, and where OCT shows it. Returns False if that cannot be the needle."""
        if not math.dist((self.to_oct(point) - self._oct_shift).tolist(), seen.tolist()) < FIRST_GATE:
            return False
        self._scans.append([*point.tolist(), *seen.tolist()])
        self._update_oct_shift()
        return True

    def scale_at(self, height: float) -> float:
        """Returns how much larger than calibrated the microscope shows a thing at this z."""
        return float(self._state[SCALE] / self._nearness(height))

    def to_image(self, points: Array) -> Array:
        """Returns x and y in the focal plane at which the microscope shows one point, or many."""
        state = self._state
        turned = (points[..., :2] - state[AXIS]) @ planar.rigid(angle=state[YAW])[:2, :2].T
        return state[AXIS] + state[SHIFT] + state[SCALE] * turned / self._nearness(points[..., 2:])

    def from_image(self, seen: Array, height: Array | float) -> Array:
        """Returns x and y of the points at z = `height` that the microscope shows at `seen`."""
        state = self._state
        turned = (seen[..., :2] - state[AXIS] - state[SHIFT]) @ planar.rigid(angle=state[YAW])[:2, :2]
        return state[AXIS] + turned * self._nearness(height) / state[SCALE]

    def to_oct(self, point: Array) -> Array:
        """Returns where OCT shows a point."""
        return np.append(self.to_image(point), point[2] - self.sag(point[:2], point[2])) + self._oct_shift

    def from_oct(self, seen: Array) -> Array:
        """Returns the point that OCT shows at `seen`."""
        seen = seen - self._oct_shift
        height = seen[2] + self.sag(self.from_image(seen, seen[2]), seen[2])
        return np.append(self.from_image(seen, height), height)

    def oct_to_image(self, seen: Array) -> Array:
        """Returns x and y at which the microscope shows what OCT shows at `seen`, one point or many."""
        return seen[..., :2] - self._oct_shift[:2]

    def _nearness(self, height: Array | float) -> Array:
        """Returns the distance from the pupil, as a share of the focal plane's."""
        return np.maximum(1 - self._state[FAN] * (height - self._focal_height), 0.3)

    def sag(self, place: Array, height: float) -> float:
        """Returns by how much a point's distance from the pupil exceeds its depth under it, m."""
        aside = place - self._state[AXIS]
        return float(self._state[FAN] * (aside @ aside) / (2 * self._nearness(height)))

    def _update_oct_shift(self) -> None:
        if self._scans:
            errors = [row[3:] - self.to_oct(row[:3]) for row in np.array(self._scans)]
            self._oct_shift = self._oct_shift + np.median(errors, axis=0)

    def _fit(self) -> None:
        """Takes two Gauss-Newton steps, with Cauchy's weights against false detections."""
        rows = np.array(self._fitted)
        for _ in range(2):
            errors = (rows[:, 3:5] - self.to_image(rows[:, :3])) / rows[:, 5:]
            squares = np.sum(errors**2, axis=1, keepdims=True)
            weights = 1 / np.sqrt(1 + squares / max(4 * float(np.median(squares)), 9.0))
            scaled = (self._jacobian(rows[:, :3]) * (weights / rows[:, 5:])[..., None]).reshape(-1, 7) * PRIOR_SIGMAS
            pull = scaled.T @ (weights * errors).ravel() - (self._state - self._prior) / PRIOR_SIGMAS
            self._state = self._state + PRIOR_SIGMAS * np.linalg.solve(scaled.T @ scaled + np.eye(7), pull)

    def _jacobian(self, points: Array) -> Array:
        """Returns the derivative of `to_image` by the state, (n, 2, 7)."""
        state, nearness = self._state, self._nearness(points[:, 2:])
        aside = self.to_image(points) - state[AXIS] - state[SHIFT]
        jacobian = np.empty((len(points), 2, 7))
        jacobian[..., SHIFT] = np.eye(2)
        jacobian[..., AXIS] = np.eye(2) - (state[SCALE] / nearness)[..., None] * planar.rigid(angle=state[YAW])[:2, :2]
        jacobian[..., YAW] = aside[:, ::-1] * [-1, 1]
        jacobian[..., SCALE] = aside / state[SCALE]
        jacobian[..., FAN] = aside * (points[:, 2:] - self._focal_height) / nearness
        return jacobian
