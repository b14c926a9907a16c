"""The eye in `world`: it turns in its orbit, and moves with breath and pulse."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from eyecell.core.kernels import compiled
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.sim import rhythm
from eyecell.sim.anatomy import DEPTH, RADIUS, TROCAR, Anatomy, relief
from eyecell.sim.settings import EyeSettings

__all__ = ["RADIUS", "TROCAR", "Eye", "EyeShape"]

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
    anatomy: Anatomy = field(default_factory=Anatomy)

    def under(self, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array, Array]:
        """Returns the point of the smooth wall under world (x, y): its x and y in the eye's frame, and its world z."""
        return tuple(self._sample_points(x, y)[:3])

    def layers(self, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        """Returns the world z of the undisturbed ILM and of the RPE's top, under world (x, y)."""
        return tuple(self._sample_points(x, y, layers=True)[:2])

    def layers_at(self, x: float, y: float) -> tuple[float, float]:
        """Returns the same as `layers` for one point, faster."""
        return _layers(*self._shape, x, y)

    def cast(self, starts: Array, directions: Array, with_rpe: bool = True) -> tuple[Array, Array]:
        """Returns the distances at which rays meet the ILM and the RPE. They are (n, 3), and point about down."""
        return tuple(_cast(*self._shape, starts, directions, with_rpe))

    def spot(self, start: Array, direction: Array) -> Array:
        """Returns the point in `world` at which a ray from inside the eye hits the ILM."""
        point = start
        for _ in range(6):
            point = point + direction * (self.layers_at(point[0], point[1])[0] - point[2]) / min(direction[2], -0.1)
        return point

    def to_eye(self, points: Array) -> Array:
        """Returns one point of `world`, or many, in the eye's frame."""
        return (points - self.pose[:3, 3]) @ self.pose[:3, :3]

    @property
    def _shape(self) -> tuple[Array, float, Array, Array, Array, Array]:
        return self.pose, self.beat, self.anatomy.numbers, *self.anatomy.lifts, self.phases

    def _sample_points(self, x: ArrayLike, y: ArrayLike, layers: bool = False) -> Array:
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        return _sample_points(*self._shape, x.ravel(), y.ravel(), layers).reshape(3, *x.shape)


@compiled("mfff")
def _under(pose: Array, depth: float, x: float, y: float) -> tuple[float, float, float]:
    """Intersects a vertical line with the back's ellipsoid, which is a sphere once its own z is scaled."""
    dx, dy, stretch = x - pose[0, 3], y - pose[1, 3], (RADIUS / depth) ** 2 - 1
    w = dx * pose[0, 2] + dy * pose[1, 2]
    a, b, c = 1 + stretch * pose[2, 2] ** 2, stretch * w * pose[2, 2], dx**2 + dy**2 + stretch * w**2 - RADIUS**2
    dz = -(b + math.sqrt(max(b * b - a * c, 0.0))) / a
    u, v = dx * pose[0, 0] + dy * pose[1, 0] + dz * pose[2, 0], dx * pose[0, 1] + dy * pose[1, 1] + dz * pose[2, 1]
    return u, v, dz + pose[2, 3]


@compiled("mfvmmvff")
def _layers(
    pose: Array, beat: float, numbers: Array, ilm_lift: Array, rpe_lift: Array, phases: Array, x: float, y: float
) -> tuple[float, float]:
    u, v, floor = _under(pose, numbers[DEPTH], x, y)
    ilm, rpe = relief(numbers, ilm_lift, rpe_lift, phases, u, v)
    return floor + beat + ilm, floor + beat + rpe


@compiled("mfvmmvvvb")
def _sample_points(
    pose: Array, beat: float, numbers: Array, ilm: Array, rpe: Array, phases: Array, x: Array, y: Array, layers: bool
) -> Array:
    """Returns `_layers` for each point if `layers` is set, else `_under`."""
    rows = np.empty((3, len(x)))
    for k in range(len(x)):
        if layers:
            rows[0, k], rows[1, k] = _layers(pose, beat, numbers, ilm, rpe, phases, x[k], y[k])
        else:
            rows[0, k], rows[1, k], rows[2, k] = _under(pose, numbers[DEPTH], x[k], y[k])
    return rows


@compiled("mfvmmvmmb")
def _cast(
    pose: Array,
    beat: float,
    numbers: Array,
    ilm: Array,
    rpe: Array,
    phases: Array,
    starts: Array,
    rays: Array,
    both: bool,
) -> Array:
    """Steps along each ray to the surface's height under its last point. A ray starts from its neighbour's result."""
    distances, along = np.zeros((2, len(starts))), np.zeros(2)
    for k in range(len(starts)):
        for layer in range(2 if both else 1):
            for _ in range(8):
                x, y = starts[k, 0] + along[layer] * rays[k, 0], starts[k, 1] + along[layer] * rays[k, 1]
                reached = (_layers(pose, beat, numbers, ilm, rpe, phases, x, y)[layer] - starts[k, 2]) / rays[k, 2]
                aside, along[layer] = abs(reached - along[layer]) * (abs(rays[k, 0]) + abs(rays[k, 1])), reached
                if aside < (1e-6 if both else 20e-6):
                    break
            distances[layer, k] = along[layer]
    return distances


class Eye:
    def __init__(self, settings: EyeSettings, rng: np.random.Generator, anatomy: Anatomy | None = None) -> None:
        self._settings, self.anatomy = settings, anatomy or Anatomy(settings)
        self._phases = rng.uniform(0, math.tau, 8)
        side, tilt = rng.choice([-1, 1], 2)
        # Turning about x and z both push the trocar sideways against the shaft.
        self._turn = settings.turn * spatial.unit(np.array([-side, 0.5 * tilt, side]))
        self._turn_start = math.inf
        self._rotation, self._gaze = np.zeros(3), np.zeros(3)
        self.trocar = self.anatomy.trocar + rng.normal(0, 30e-6, 3)
        irregularity, seed = settings.irregularity, int(1e9 * self._phases[3])
        self._breath = rhythm.Rhythm(rhythm.BREATH, settings.breath_rate, 2 * irregularity, self._phases[3], seed)
        self._pulse = rhythm.Rhythm(rhythm.PULSE, settings.heart_rate, irregularity, self._phases[4], seed + 1)

    def begin_turn(self, time: float) -> None:
        """Makes the second instrument turn the eye and release it. Only the first call has an effect."""
        self._turn_start = min(self._turn_start, time)

    def next_pulse(self, time: float) -> float:
        """Returns when the next beat reaches the eye. `time` is that of the last `advance`."""
        return self._pulse.next_start(time)

    def jolt(self) -> None:
        """Makes the patient suddenly look aside, or back again on the next call."""
        self._gaze = np.array([JOLT, 0.0, 0.0]) - self._gaze

    def advance(self, time: float, period: float, torque: Array) -> EyeShape:
        """Advances the eye by one period. `torque` is that of the shaft on the eye, about its centre, N m."""
        progress = min(max((time - self._turn_start) / TURN_DURATION, 0.0), 1.0)
        drift = 1e-3 * np.sin(np.array([0.7, 0.9, 0.5]) * time + self._phases[:3])
        rest = self._turn * math.sin(math.pi * progress) ** 2 + drift + self._gaze
        self._rotation += (rest + torque / ORBIT_STIFFNESS - self._rotation) * period / ORBIT_LAG
        breath, beat = self._settings.breath * self._breath.at(time), self._settings.pulse * self._pulse.at(time)
        centre = breath * np.array([0.1, 0.3, 1.0]) + self._settings.centre
        pose = spatial.transform(centre, spatial.rotation_about(self._rotation))
        return EyeShape(pose, beat, self._phases[5:], self.anatomy)
