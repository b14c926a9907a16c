"""The eye: a sphere about the world's origin, pupil up, that turns in its orbit and moves with breath and pulse."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eyecell.core.kernels import compiled
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.sim.settings import EyeSettings

RADIUS = 0.012
TROCAR = np.array([0.0088, 0.0, 0.00816])
"""Position of the trocar on the pars plana, in the eye's own frame, m."""
THICKNESS = 250e-6
"""Mean thickness of the retina (Zhou et al.), m."""
ORBIT_STIFFNESS = 0.02
"""Rotational stiffness of the eye in its orbit, with a second instrument steadying it, N m/rad."""
ORBIT_LAG = 0.08
TURN_DURATION = 4.0
JOLT = 0.05
"""Angle of a sudden eye movement, rad."""


@dataclass(frozen=True)
class EyeShape:
    """The eye at one instant."""

    pose: Array
    """world_from_eye."""
    beat: float
    """How far the pulse has lifted the retina, m."""
    phases: Array
    """Phases of the sine waves that make this eye's retina uneven, rad."""

    def under(self, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array, Array]:
        """Returns the point of the sphere under world (x, y): its x and y in the eye's frame, and its world z."""
        return tuple(self._sample_points(x, y)[:3])

    def layers(self, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        """Returns the world z of the undisturbed ILM and of the RPE's top, under world (x, y)."""
        return tuple(self._sample_points(x, y, relief=True)[:2])

    def layers_at(self, x: float, y: float) -> tuple[float, float]:
        """Returns the same as `layers` for one point, faster."""
        return _layers(self.pose, self.beat, self.phases, x, y)

    def spot(self, start: Array, direction: Array) -> Array:
        """Returns the point in `world` at which a ray from inside the eye hits the ILM."""
        point = start
        for _ in range(6):
            point = point + direction * (self.layers_at(point[0], point[1])[0] - point[2]) / min(direction[2], -0.1)
        return point

    def _sample_points(self, x: ArrayLike, y: ArrayLike, relief: bool = False) -> Array:
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        return _sample_points(self.pose, self.beat, self.phases, x.ravel(), y.ravel(), relief).reshape(3, *x.shape)


@compiled("mff")
def _under(pose: Array, x: float, y: float) -> tuple[float, float, float]:
    dx, dy = x - pose[0, 3], y - pose[1, 3]
    dz = -math.sqrt(max(RADIUS**2 - dx**2 - dy**2, 0.0))
    u, v = dx * pose[0, 0] + dy * pose[1, 0] + dz * pose[2, 0], dx * pose[0, 1] + dy * pose[1, 1] + dz * pose[2, 1]
    return u, v, dz + pose[2, 3]


@compiled("mfvff")
def _layers(pose: Array, beat: float, phases: Array, x: float, y: float) -> tuple[float, float]:
    u, v, floor = _under(pose, x, y)
    ilm = floor + beat + 20e-6 * math.sin(1900 * u + phases[0]) * math.cos(1500 * v + phases[1])
    return ilm, ilm - THICKNESS - 25e-6 * math.sin(1200 * (u + v) + phases[2])


@compiled("mfvvvb")
def _sample_points(pose: Array, beat: float, phases: Array, x: Array, y: Array, relief: bool) -> Array:
    """Returns `_layers` for each point if `relief` is set, else `_under`."""
    rows = np.empty((3, len(x)))
    for k in range(len(x)):
        if relief:
            rows[0, k], rows[1, k] = _layers(pose, beat, phases, x[k], y[k])
        else:
            rows[0, k], rows[1, k], rows[2, k] = _under(pose, x[k], y[k])
    return rows


class Eye:
    def __init__(self, settings: EyeSettings, rng: np.random.Generator) -> None:
        self._settings = settings
        self._phases = rng.uniform(0, math.tau, 8)
        side, tilt = rng.choice([-1, 1], 2)
        # Turning about x and z both push the trocar sideways against the shaft.
        self._turn = settings.turn * spatial.unit(np.array([-side, 0.5 * tilt, side]))
        self._turn_start = math.inf
        self._rotation, self._gaze = np.zeros(3), np.zeros(3)
        self.trocar = TROCAR + rng.normal(0, 30e-6, 3)

    def begin_turn(self, time: float) -> None:
        """Makes the second instrument turn the eye and release it. Only the first call has an effect."""
        self._turn_start = min(self._turn_start, time)

    def jolt(self) -> None:
        """Makes the patient suddenly look aside, or back again on the next call."""
        self._gaze = np.array([JOLT, 0.0, 0.0]) - self._gaze

    def advance(self, time: float, period: float, torque: Array) -> EyeShape:
        """Advances the eye by one period. `torque` is that of the shaft on the eye, about its centre, N m."""
        progress = min(max((time - self._turn_start) / TURN_DURATION, 0.0), 1.0)
        drift = 1e-3 * np.sin(np.array([0.7, 0.9, 0.5]) * time + self._phases[:3])
        rest = self._turn * math.sin(math.pi * progress) ** 2 + drift + self._gaze
        self._rotation += (rest + torque / ORBIT_STIFFNESS - self._rotation) * period / ORBIT_LAG
        breath = self._settings.breath * math.sin(math.tau * 0.25 * time + self._phases[3])
        beat = self._settings.pulse * math.sin(math.tau * 1.2 * time + self._phases[4])
        pose = spatial.transform(breath * np.array([0.1, 0.3, 1.0]), spatial.rotation_about(self._rotation))
        return EyeShape(pose, beat, self._phases[5:])
