"""What the tool touches: the retina, which dimples until it is pierced, and the sclera, the wall and the lens."""

import math

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.sim.anatomy import RADIUS, lens_clearance
from eyecell.sim.eye import EyeShape
from eyecell.sim.patient import MAX_DIMPLE_SHARE, MIN_DIMPLE
from eyecell.sim.settings import TICK, SimSettings

DIMPLE_RELAXATION = 0.15
"""Time constant with which a pierced retina springs back, s."""
STABLE_GAIN = 0.3
"""A force acts one tick after the contact. Above this loop gain that would oscillate, so the force is damped."""
FUNNEL_RADIUS = 0.5e-3
"""The tip goes through the trocar if it meets the sclera this near to it, m."""
FLOOR_RADIUS = 0.85 * RADIUS
"""Within this distance of the axis the back of the eye counts as the retina, and beyond it as the wall, m."""
WALL_STIFFNESS = 30.0
"""Force per metre by which the tip dents the sclera, N/m."""


class RetinaContact:
    def __init__(self, settings: SimSettings, tip_compliance: float) -> None:
        self._eye, self._tip_compliance = settings.eye, tip_compliance
        self._dimple_is_drawn = settings.patient > 0 and "piercing_dimple" not in settings.eye.model_fields_set
        self.dimple = self._force = 0.0
        self.pierced = False

    def update(self, depth: float, thickness: float, toughness: float, up: Array) -> Array:
        """Returns the force on a tip that is `depth` under the ILM. It and `up` are along the tool's x and y."""
        limit = self._eye.piercing_dimple
        if self._dimple_is_drawn:
            limit = max(min(limit, MAX_DIMPLE_SHARE * thickness), MIN_DIMPLE)
        self.pierced = depth > (0.0 if self.pierced else limit)
        self.dimple = self.dimple * math.exp(-TICK / DIMPLE_RELAXATION) if self.pierced else max(depth, 0.0)
        stiffness = toughness * self._eye.piercing_force / limit
        gain = 0.0 if self.pierced else stiffness * self._tip_compliance * (up @ up)
        self._force += (stiffness * self.dimple - self._force) / (1 + max(gain - STABLE_GAIN, 0.0))
        return self._force * up


class WallContact:
    """Follows whether the tip came in through the trocar. A tool that starts inside the eye is taken to have."""

    def __init__(self, shaft_radius: float) -> None:
        self._shaft_radius = shaft_radius
        self._was_outside = self.missed_trocar = False
        self.touched = ""
        """`sclera`, `wall`, `lens` or nothing."""
        self.force = np.zeros(3)
        """The sclera's force on a tip that has missed the trocar, in `world`, N."""

    def update(self, eye: EyeShape, tip: Array, trocar: Array) -> None:
        """`tip` is in `world`, and `trocar` in the eye's frame."""
        tip = eye.to_eye(tip)
        outside, near_trocar = eye.anatomy.outside_wall(tip), spatial.length(tip - trocar) < 2 * FUNNEL_RADIUS
        if outside <= 0 and self._was_outside:
            self.missed_trocar = spatial.length(spatial.across(tip - trocar, spatial.unit(trocar))) > FUNNEL_RADIUS
        on_floor = tip[2] < 0 and math.hypot(tip[0], tip[1]) < FLOOR_RADIUS
        leaves = outside > 0 and not (self._was_outside or on_floor)
        self._was_outside = outside > 0 and not on_floor
        self.missed_trocar &= outside <= 0
        self.force = -WALL_STIFFNESS * outside * self.missed_trocar * (eye.pose[:3, :3] @ spatial.unit(tip))
        if self.missed_trocar:
            self.touched = "sclera"
        elif leaves and not near_trocar:
            self.touched = "wall"
        else:
            self.touched = "lens" if outside <= 0 and lens_clearance(trocar, tip) < self._shaft_radius else ""
