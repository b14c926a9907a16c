"""The calibrated geometry of the cell that a procedure works in."""

import math
from dataclasses import dataclass, replace

import numpy as np

from eyecell.geometry.spatial import Array


@dataclass(frozen=True)
class Site:
    lens: Array
    """Position of the left camera's lens in `world`, m."""
    eye_centre: Array
    eye_radius: float
    """Both are settings at first. `Situation` replaces them with what is measured."""
    simulated: bool
    """Whether the arm is simulated. Only then may a procedure start and confirm by itself."""
    focal_height: float = -0.012
    """z of the microscope's focal plane in `world`, m."""
    sees_trocar: bool = False
    """Whether a wide camera shows the trocar. Without one, the tool enters where the settings say."""

    def through(self, point: Array) -> "Site":
        """Returns the site whose sphere passes through a measured point of the retina."""
        return replace(self, eye_radius=math.dist(point.tolist(), self.eye_centre.tolist()))

    def on_retina(self, place: Array) -> Array:
        """Returns the points on the bottom of the eye's sphere with the x and y of `place`, one point or many."""
        squared_offset = np.sum((place[..., :2] - self.eye_centre[:2]) ** 2, axis=-1, keepdims=True)
        z = self.eye_centre[2] - np.sqrt(np.maximum(self.eye_radius**2 - squared_offset, 0))
        return np.concatenate([place[..., :2], z], -1)

    def beam_spot(self, tip: Array, axis: Array) -> Array:
        """Returns the point at which a ray along the shaft hits the far side of the eye's sphere."""
        offset = tip - self.eye_centre
        along = offset @ axis
        return tip + (math.sqrt(max(along**2 - offset @ offset + self.eye_radius**2, 0)) - along) * axis

    def at_height(self, seen: Array, height: float) -> Array:
        """Returns the point with z = `height` on the camera's ray through `seen`."""
        return self.lens + (seen - self.lens) * (height - self.lens[2]) / (seen[2] - self.lens[2])
