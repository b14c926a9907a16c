"""Keeps plans off the fovea and the optic disc. Positions are x and y in frame `retina`, m."""

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.settings import InjectionSettings
from eyecell.signals import Landmarks

RADII = {"fovea": 0.75e-3, "disc": 0.95e-3}
CENTRE_ERROR = 0.15e-3
"""Added to each radius, because a centre is found only so well, m."""
LEAST_SEPARATION = {"fovea": 3.2e-3, "disc": 4e-3}
"""A landmark that was not found is at least this far from the other one, m. A nearer disc is hard to miss."""


class KeepOut:
    """The zones of one plan. A centre in the settings replaces the one that was found.

    A zone is open only if the settings allow it and `wanted` lies in it, so no target is ever moved into one.
    `scale` is how much larger than they are the map shows things.
    """

    def __init__(self, settings: InjectionSettings, found: Landmarks | None, wanted: Array, scale: float = 1.0) -> None:
        self._scale = scale
        given = {"fovea": settings.fovea, "disc": settings.disc}
        allowed = {"fovea": settings.allow_fovea, "disc": settings.allow_disc}
        centres = {name: np.array(given[name] or getattr(found, name, [np.nan])) for name in RADII}
        self.centres = {name: centre for name, centre in centres.items() if np.isfinite(centre).all()}
        self._open = {name for name in RADII if allowed[name] and self._may_hold(name, wanted)}

    def distance(self, places: Array) -> Array:
        """Returns how far each place is outside all closed zones, m. It is negative in one, or where one may be."""
        distances = [self._distance_to(name, places) for name in RADII if name not in self._open]
        return np.min([np.full(places.shape[:-1], np.inf), *distances], axis=0)

    def explain(self, place: Array) -> str:
        """Returns what keeps a plan from `place` and what the operator can do, or "" if nothing does."""
        for name in RADII:
            if name not in self._open and self._distance_to(name, place) < 0:
                if name in self.centres:
                    return f"the target is in the {name}; choose another, or set procedure.allow_{name}"
                return f"the {name} was not found, and may be at the target; give its centre as procedure.{name}"
        return ""

    def _may_hold(self, name: str, place: Array) -> bool:
        return name not in self.centres or spatial.length(place - self.centres[name]) < RADII[name]

    def _distance_to(self, name: str, places: Array) -> Array:
        radius = self._scale * RADII[name] + CENTRE_ERROR
        if name in self.centres:
            return np.linalg.norm(places - self.centres[name], axis=-1) - radius
        # A landmark that is out of view still cannot be near the other one.
        for other in self.centres.values():
            return self._scale * LEAST_SEPARATION[name] - radius - np.linalg.norm(places - other, axis=-1)
        return np.full(places.shape[:-1], -np.inf)
