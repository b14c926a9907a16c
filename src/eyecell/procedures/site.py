"""The calibrated geometry of the cell that a procedure works in."""

import math
from dataclasses import dataclass

import numpy as np

from eyecell.geometry.spatial import Array


@dataclass(frozen=True)
class Site:
    lens: Array
    """Of the left camera, in `world`."""
    eye_centre: Array
    eye_radius: float
    simulated: bool
    """The arm is. Only then may a procedure start and confirm by itself."""

    def on_retina(self, place: Array) -> Array:
        """The points of the eye's sphere under one place or many."""
        aside = np.sum((place[..., :2] - self.eye_centre[:2]) ** 2, axis=-1, keepdims=True)
        return np.concatenate(
            [place[..., :2], self.eye_centre[2] - np.sqrt(np.maximum(self.eye_radius**2 - aside, 0))], -1
        )

    def beam_spot(self, tip: Array, axis: Array) -> Array:
        """Where a ray along the shaft meets the far side of that sphere."""
        arm = tip - self.eye_centre
        along = arm @ axis
        return tip + (math.sqrt(max(along**2 - arm @ arm + self.eye_radius**2, 0)) - along) * axis

    def at_height(self, seen: Array, height: float) -> Array:
        """The point of that height which the camera shows at `seen`."""
        return self.lens + (seen - self.lens) * (height - self.lens[2]) / (seen[2] - self.lens[2])
