"""Where a sensor stands in `world`, from places of the tip that both it and the robot give."""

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
"""Standard deviation of the places across their longest direction, m."""
OUTLIER = 4.0
"""Times the median miss."""
MAX_MISS = 0.15
"""The median miss, as a share of the places' spread, beyond which the two sets do not describe the same motion."""
MAX_TILT = 0.7
TILT_PRIOR = 0.05
"""rad, for each pixel of error. Places in one plane cannot show a microscope's tilt, which then stays as set."""


@dataclass(frozen=True)
class Registration:
    pose: Array
    """world_from_sensor."""
    scale: float
    """OCT: the robot's distances over the scanner's. Microscope: the size of a pixel, m."""
    misses: Array
    """For each place, m."""
    used: Array


def register_oct(seen: Array, robot: Array) -> Registration:
    """Both are (n, 3), in frame `oct` and in `world`."""
    _check_spread(robot)
    rng = np.random.default_rng(0)

    def misses_of(chosen: Array) -> Array:
        return np.linalg.norm(spatial.apply(spatial.fit_rigid(seen[chosen], robot[chosen]), seen) - robot, axis=1)

    # The least median among small samples is not drawn away by wrong tips, as least squares is.
    misses = min((misses_of(rng.choice(len(seen), MIN_POINTS, replace=False)) for _ in range(60)), key=np.median)
    used = _inliers(misses_of(_inliers(misses)))
    misses, scale = misses_of(used), _spread(robot[used]) / max(_spread(seen[used]), 1e-12)
    _check_fit(misses, robot, f"the robot moves {scale:.3g} times as far; check the spacing, the units and the axes")
    return Registration(spatial.fit_rigid(seen[used], robot[used]), scale, misses, used)


def register_microscope(pixels: Array, robot: Array, size: tuple[int, int], start: Microscope) -> Registration:
    """`pixels` are (n, 2) in an image of `size`. The focal plane is put through the mean of the places."""
    _check_spread(robot)
    offsets, centre = (pixels - planar.image_centre(*size)) * [1, -1], robot.mean(axis=0)
    if _spread(offsets) < 5:
        raise InputError("the tip hardly moves in the image")

    def pose_of(x: Array) -> Array:
        turn = spatial.from_rpy(centre, x[3:].tolist())
        return turn @ spatial.transform([1e-3 * x[1], 1e-3 * x[2], 0])

    def errors(x: Array) -> Array:
        local = spatial.apply(spatial.invert(pose_of(x)), robot)
        return local[:, :2] / (1 - local[:, 2:] / start.working_distance) / math.exp(x[0]) - offsets

    def residuals(x: Array) -> Array:
        return np.append(errors(x), (x[3:5] - start.rpy[:2]) / TILT_PRIOR)

    scale = math.log(_spread(robot) / _spread(offsets))
    starts = ([scale, 0, 0, *start.rpy[:2], yaw] for yaw in np.radians([0, 90, 180, -90]))
    # From below, a mirrored image would fit.
    middle, reach = np.array([0, 0, 0, *start.rpy[:2], 0]), np.array([np.inf] * 3 + [MAX_TILT] * 2 + [np.inf])
    best = min(
        (least_squares(residuals, x, bounds=(middle - reach, middle + reach), loss="soft_l1") for x in starts),
        key=lambda fit: fit.cost,
    ).x
    misses = np.linalg.norm(errors(best), axis=1) * math.exp(best[0])
    _check_fit(misses, robot, "is the image mirrored, or are its columns u and v swapped?")
    return Registration(pose_of(best), math.exp(best[0]), misses, _inliers(misses))


def _inliers(misses: Array) -> Array:
    return misses <= max(OUTLIER * np.median(misses), np.sort(misses)[MIN_POINTS - 1], 1e-6)


def _spread(points: Array) -> float:
    return math.sqrt(points.var(axis=0).sum())


def _check_spread(robot: Array) -> None:
    if len(robot) < MIN_POINTS:
        raise InputError(f"a registration needs at least {MIN_POINTS} places of the tip, not {len(robot)}")
    if np.linalg.eigvalsh(np.cov(robot.T))[1] < MIN_SPREAD**2:
        raise InputError(
            "the tip's places lie on one line, which leaves the turn about it unknown; move it sideways too"
        )


def _check_fit(misses: Array, robot: Array, advice: str) -> None:
    if not np.median(misses) < MAX_MISS * _spread(robot):
        raise InputError(f"the sensor and the robot disagree by {1e3 * np.median(misses):.3g} mm at best: {advice}")
