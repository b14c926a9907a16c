"""Draws the simulated eye itself. The axes are in millimetres, in the eye's frame."""

import numpy as np
from matplotlib.axes import Axes

from eyecell.evaluation.scores.outcome import true_fundus
from eyecell.geometry.spatial import Array
from eyecell.sim.anatomy import RADIUS, create_anatomy
from eyecell.sim.fundus import LANDMARK_RADII
from eyecell.sim.lesions import CELL, REACH, SIZE
from eyecell.sim.photograph import LABEL_WIDTH, PHOTOGRAPH_WIDTH
from eyecell.sim.sensors.microscope import fundus_of
from eyecell.sim.settings import SimSettings

LESION_COLOUR = "#b9ff8a"
_ANGLES = np.linspace(0, 2 * np.pi, 181)


def ellipse(centre: Array | tuple[float, float], width: float, above: float, below: float | None = None) -> Array:
    """Returns (n, 2) points of an ellipse with these semi-axes. `below` gives its lower half another height."""
    heights = np.where(np.sin(_ANGLES) > 0, above, above if below is None else below)
    return np.column_stack([width * np.cos(_ANGLES), heights * np.sin(_ANGLES)]) + centre


def wall_outline(settings: SimSettings) -> Array:
    """Returns (n, 2) points of a vertical section through the eye's centre, m."""
    return ellipse((0, 0), RADIUS, RADIUS, settings.eye.axial_length - RADIUS)


def draw_fundus(axes: Axes, settings: SimSettings) -> None:
    """Draws the retina as this patient shows it, with the lesion outlined, and the fovea and the disc dotted."""
    anatomy = create_anatomy(settings)
    photograph = fundus_of(settings.camera, anatomy, LABEL_WIDTH)
    x, y = 1e3 * PHOTOGRAPH_WIDTH / 2 * np.array([1, photograph.shape[0] / photograph.shape[1]])
    axes.imshow(photograph[..., ::-1], extent=(-x, x, -y, y))
    for name, centre in true_fundus(settings.camera, settings.eye.side).landmarks.items():
        axes.plot(*(1e3 * ellipse(centre, LANDMARK_RADII[name], LANDMARK_RADII[name]).T), "w:", linewidth=1)
    if (lesion := anatomy.lesion) is None or not (extent := np.maximum(lesion.strength, lesion.toughness)).any():
        return
    columns, rows = 1e3 * (anatomy.lesion_centre[:, None] + CELL * np.arange(SIZE) - REACH)
    axes.contour(columns, rows, extent, [0.25 * extent.max()], colors=LESION_COLOUR, linewidths=0.8, linestyles="--")
    axes.plot([], [], "--", color=LESION_COLOUR, linewidth=0.8, label=settings.eye.disease)
