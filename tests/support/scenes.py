"""Scenes for the simulated microscope."""

import numpy as np

from eyecell.signals import Truth
from eyecell.sim.eye import EyeShape
from eyecell.sim.world import Scene

DIAMETERS = np.array([110e-6, 240e-6, 5e-4])


def needle_at(tip, heading=0.0, time=0.0):
    axis = np.array([-0.5 * np.cos(heading), 0.5 * np.sin(heading), -0.866])
    truth = Truth(time, np.eye(4), tip, tip, np.zeros(2), np.zeros(2), 0.02, -0.012 - tip[2], 0.0, False)
    return Scene(truth, EyeShape(np.eye(4), 0.0, np.zeros(3)), tip - np.outer([0, 6e-4, 3e-3, 0.03], axis), 0.0)
