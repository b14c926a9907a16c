"""An eye model and a map that are made by hand."""

import numpy as np

from eyecell.cell.believed_eye import BelievedEye
from eyecell.geometry import spatial
from eyecell.signals import EyeModel, Landmarks, RetinaPlan, RetinaPose, VesselLines

CENTRE, RADIUS, DEPTH = np.array([0.5e-3, -0.5e-3, 0.0]), 0.012, 0.015


def height_at(x, y):
    return -DEPTH * np.sqrt(1 - ((x - CENTRE[0]) ** 2 + (y - CENTRE[1]) ** 2) / RADIUS**2)


def long_eye(stamp=1.0):
    """A 27 mm eye that was measured in its middle. Frame `retina` is 1 mm along x, and has one vessel along y."""
    x, y = np.meshgrid(*(middle + np.linspace(-5e-3, 5e-3, 21) for middle in CENTRE[:2]))
    sigmas = 15e-6 + 0.15 * np.hypot(x - CENTRE[0], y - CENTRE[1])
    lens = CENTRE + np.array([0, 0, 6.4e-3]), np.array([4.7e-3, 4.7e-3, 2e-3])
    trocar, retina = CENTRE + np.array([8.8e-3, 0, 8.16e-3]), np.dstack([x, y, height_at(x, y)])
    pose = RetinaPose(stamp, True, np.eye(3), np.zeros((3, 3)), 1.0, spatial.transform([1e-3, 0, -0.012]))
    return BelievedEye(
        EyeModel(stamp, CENTRE, RADIUS, DEPTH, trocar, *lens, retina, sigmas),
        pose,
        VesselLines(stamp, [np.array([[1e-3, -2e-3, 150e-6], [1e-3, 2e-3, 150e-6]])]),
        Landmarks(stamp, np.zeros(2), np.full(2, np.nan), 0.0),
        RetinaPlan(stamp, np.array([[-2e-3, 1e-3]]), np.array([RetinaPlan.PLANNED])),
    )
