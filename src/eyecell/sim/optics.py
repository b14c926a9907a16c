"""The eye's optics, as the microscope and OCT meet them: a fast model of the chief rays in Navarro's schematic eye.

The rays fan out from the exit pupil. The instruments are calibrated for the middle of a 24 mm eye, so a point appears
at a distance from the axis that grows with its ray's angle, and at a depth that is its distance from the pupil.
"""

import numpy as np

from eyecell.geometry.spatial import Array

EXIT_PUPIL = 3.68e-3
"""Distance from the cornea's apex to the exit pupil, m."""
DISTORTION = 0.06
"""A ray at the angle a inside the eye was at an angle in proportion to a (1 + DISTORTION a²) outside it.

Navarro's eye gives 0.027 (benchmarks/eye_optics.py). This is larger on purpose, because an instrument distorts too.
"""
PUPIL_HEIGHT, CALIBRATED_DISTANCE = 0.012 - EXIT_PUPIL, 0.024 - EXIT_PUPIL
"""The exit pupil's height over the eye's centre, and over the retina that the instruments are calibrated for, m."""


def magnification(axial_length: float) -> float:
    """Returns how much larger than calibrated the middle of the retina appears."""
    return CALIBRATED_DISTANCE / (axial_length - EXIT_PUPIL)


def apparent(points: Array, centre: Array) -> Array:
    """Returns where the true `points`, (n, 3), appear. `centre` is the eye's. All are in `world`, m."""
    pupil = centre + np.array([0, 0, PUPIL_HEIGHT])
    offsets = points - pupil
    aside = np.hypot(offsets[:, 0], offsets[:, 1]) + 1e-12
    angle = np.arctan2(aside, -offsets[:, 2])
    scale = CALIBRATED_DISTANCE * angle * (1 + DISTORTION * angle**2) / aside
    return pupil + np.column_stack([scale[:, None] * offsets[:, :2], -np.hypot(aside, offsets[:, 2])])


def scales(points: Array, centre: Array) -> Array:
    """Returns how much larger than calibrated a small thing at each of the true `points` appears."""
    distances = np.linalg.norm(points - centre - [0, 0, PUPIL_HEIGHT], axis=1)
    return CALIBRATED_DISTANCE / np.maximum(distances, CALIBRATED_DISTANCE / 4)


def rays(seen: Array, centre: Array) -> tuple[Array, Array]:
    """Returns the true points that appear at `seen`, which inverts `apparent`, and the directions of their rays."""
    pupil = centre + np.array([0, 0, PUPIL_HEIGHT])
    offsets = seen - pupil
    aside = np.hypot(offsets[:, 0], offsets[:, 1]) + 1e-12
    angle = outer = aside / CALIBRATED_DISTANCE
    for _ in range(2):
        angle = outer / (1 + DISTORTION * angle**2)
    directions = np.column_stack([(np.sin(angle) / aside)[:, None] * offsets[:, :2], -np.cos(angle)])
    return pupil - offsets[:, 2:] * directions, directions
