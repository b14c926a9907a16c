"""Registers a sensor to `world`, from tip positions that both the sensor and the robot have measured."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from eyecell.errors import InputError
from eyecell.geometry import planar, spatial
from eyecell.geometry.microscope import Microscope
from eyecell.geometry.spatial import Array

MIN_POINTS = 4
MIN_SPREAD = 50e-6
"""The least standard deviation of the positions across their main direction, m."""
OUTLIER = 4.0
"""A position is an outlier if its residual is this many times the median."""
MAX_RESIDUAL = 0.15
"""The largest median residual, as a fraction of the positions' spread. Above it, the two sets do not match."""
MAX_TILT = 0.7
TILT_PRIOR = 0.05
"""The tilt that costs as much as one pixel of error, rad. Coplanar positions cannot show the microscope's tilt."""


@dataclass(frozen=True)
class Registration:
    pose: Array
    """The sensor's pose: world_from_sensor."""
    scale: float
    """For OCT, the robot's distances divided by the scanner's. For the microscope, the size of a pixel, m."""
    misses: Array
    """The residual of each position, m."""
    used: Array


def register_oct(seen: Array, robot: Array) -> Registration:
    """Registers the OCT scanner. `seen` is (n, 3) in frame `oct`, and `robot` is (n, 3) in `world`."""
    _check_spread(robot)
    rng = np.random.default_rng(0)

    def residuals_of(chosen: Array) -> Array:
        return np.linalg.norm(spatial.apply(spatial.fit_rigid(seen[chosen], robot[chosen]), seen) - robot, axis=1)

    # Least median of residuals over small random samples: unlike least squares, it is robust to wrong tips.
    residuals = min((residuals_of(rng.choice(len(seen), MIN_POINTS, replace=False)) for _ in range(60)), key=np.median)
    inliers = _inliers(residuals_of(_inliers(residuals)))
    residuals, scale = residuals_of(inliers), _spread(robot[inliers]) / max(_spread(seen[inliers]), 1e-12)
    _check_fit(residuals, robot, f"the robot moves {scale:.3g} times as far; check the spacing, the units and the axes")
    return Registration(spatial.fit_rigid(seen[inliers], robot[inliers]), scale, residuals, inliers)


def register_microscope(pixels: Array, robot: Array, size: tuple[int, int], start: Microscope) -> Registration:
    """Registers the microscope to (n, 2) `pixels` in an image of `size`. The focal plane contains the mean position."""
    _check_spread(robot)
    offsets, centre = (pixels - planar.image_centre(*size)) * [1, -1], robot.mean(axis=0)
    if _spread(offsets) < 5:
        raise InputError("the tip hardly moves in the image")

    def pose_of(x: Array) -> Array:
        rotated = spatial.from_rpy(centre, x[3:].tolist())
        return rotated @ spatial.transform([1e-3 * x[1], 1e-3 * x[2], 0])

    def errors(x: Array) -> Array:
        local = spatial.apply(spatial.invert(pose_of(x)), robot)
        return local[:, :2] / (1 - local[:, 2:] / start.working_distance) / math.exp(x[0]) - offsets

    def residuals(x: Array) -> Array:
        return np.append(errors(x), (x[3:5] - start.rpy[:2]) / TILT_PRIOR)

    scale = math.log(_spread(robot) / _spread(offsets))
    starts = ([scale, 0, 0, *start.rpy[:2], yaw] for yaw in np.radians([0, 90, 180, -90]))
    # Limit the tilt, because a mirrored image would fit a view from below.
    middle, half_range = np.array([0, 0, 0, *start.rpy[:2], 0]), np.array([np.inf] * 3 + [MAX_TILT] * 2 + [np.inf])
    bounds = middle - half_range, middle + half_range
    fits = (least_squares(residuals, x, bounds=bounds, loss="soft_l1") for x in starts)
    best = min(fits, key=lambda fit: fit.cost).x
    distances = np.linalg.norm(errors(best), axis=1) * math.exp(best[0])
    _check_fit(distances, robot, "is the image mirrored, or are its columns u and v swapped?")
    return Registration(pose_of(best), math.exp(best[0]), distances, _inliers(distances))


def _inliers(residuals: Array) -> Array:
    return residuals <= max(OUTLIER * np.median(residuals), np.sort(residuals)[MIN_POINTS - 1], 1e-6)


def _spread(points: Array) -> float:
    return math.sqrt(points.var(axis=0).sum())


def _check_spread(robot: Array) -> None:
    if len(robot) < MIN_POINTS:
        raise InputError(f"a registration needs at least {MIN_POINTS} tip positions, not {len(robot)}")
    if np.linalg.eigvalsh(np.cov(robot.T))[1] < MIN_SPREAD**2:
        raise InputError("the tip positions lie on one line, so the rotation about it is unknown; move it sideways too")


def _check_fit(residuals: Array, robot: Array, advice: str) -> None:
    if not (median := np.median(residuals)) < MAX_RESIDUAL * _spread(robot):
        raise InputError(f"the sensor and the robot disagree by {1e3 * median:.3g} mm at best: {advice}")
