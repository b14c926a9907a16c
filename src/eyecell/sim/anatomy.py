"""The shape of one eye, in its own frame: the wall, the retina's two surfaces, the lens and the trocar.

The front half is a sphere about the origin, pupil up. The back half is an ellipsoid with the same equator.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from eyecell.core.kernels import compiled
from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.procedures.settings import InjectionSettings
from eyecell.sim import lesions, optics
from eyecell.sim.lesions import CELL, REACH, Lesion
from eyecell.sim.photograph import find_landmarks
from eyecell.sim.settings import EyeSettings, SimSettings

RADIUS = 0.012
TROCAR = np.array([0.0088, 0.0, 0.00816])
"""Position of the nominal trocar on the pars plana, m."""
LENS_HEIGHT, LENS_RADII = 6.4e-3, np.array([4.7e-3, 4.7e-3, 2e-3])
"""The lens as an ellipsoid, m. Navarro's lies from 3.6 to 7.6 mm behind the cornea; the width is an assumption."""
PIT_WIDTH = 0.35e-3
DEPTH, THICKNESS, PIT, FOVEA, UNEVENNESS, WAVE, LESION = 0, 1, 2, 3, 5, 6, 8
"""The places in `Anatomy.numbers`. FOVEA, WAVE and LESION have two entries each."""
NO_MAP = np.zeros((1, 1))


@dataclass(frozen=True)
class Anatomy:
    settings: EyeSettings = field(default_factory=EyeSettings)
    fovea: Array = field(default_factory=lambda: np.zeros(2))
    wave: Array = field(default_factory=lambda: np.zeros(2))
    """The phases of the wall's unevenness along x and y, rad."""
    lesion: Lesion | None = None
    lesion_centre: Array = field(default_factory=lambda: np.zeros(2))

    @cached_property
    def numbers(self) -> Array:
        """The shape as one vector, for compiled code."""
        eye = self.settings
        sizes = eye.axial_length - RADIUS, eye.thickness, eye.pit * eye.thickness
        return np.array([*sizes, *self.fovea, eye.unevenness, *self.wave, *self.lesion_centre])

    @property
    def lifts(self) -> tuple[Array, Array]:
        """The maps of how far a lesion lifts the ILM and the RPE."""
        return (NO_MAP, NO_MAP) if self.lesion is None else (self.lesion.ilm_lift, self.lesion.rpe_lift)

    @property
    def trocar(self) -> Array:
        return spatial.length(TROCAR) * spatial.unit(TROCAR + self.settings.trocar_offset)

    def toughness(self, place: Array) -> float:
        """Returns by what factor the ILM at this x and y is tougher than a healthy one."""
        return 1.0 if self.lesion is None else 1 + look_up(self.lesion.toughness, self.numbers, place[0], place[1])

    def outside_wall(self, point: Array) -> float:
        """Returns about how far a point lies outside the smooth wall, m. It is negative inside."""
        x, y, z = point.tolist()
        level = math.hypot(x / RADIUS, y / RADIUS, z / (RADIUS if z > 0 else self.numbers[DEPTH]))
        return math.hypot(x, y, z) * (1 - 1 / max(level, 1e-9))


def create_anatomy(settings: SimSettings) -> Anatomy:
    """Returns the patient's eye. It does not depend on the seed."""
    eye, rng = settings.eye, np.random.default_rng([settings.patient, 0xA7A])
    fovea = find_landmarks(settings.camera, eye.side == "right")[0] if eye.pit else np.zeros(2)
    wave = rng.uniform(0, math.tau, 2)
    if eye.disease == "none":
        return Anatomy(eye, fovea, wave)
    scale = optics.magnification(eye.axial_length) if eye.optics else 1.0
    under_target = (np.array(InjectionSettings().target) - eye.centre[:2]) / scale
    return Anatomy(eye, fovea, wave, lesions.draw_lesion(eye, rng), under_target)


def lens_clearance(start: Array, end: Array) -> float:
    """Returns about how far the line from `start` to `end` passes from the lens, m. It is negative through it."""
    first, last = ((point - (0, 0, LENS_HEIGHT)) / LENS_RADII for point in (start, end))
    along = last - first
    nearest = first + min(max(-(first @ along) / (along @ along + 1e-12), 0.0), 1.0) * along
    level = spatial.length(nearest) + 1e-9
    return (level - 1) * level / (spatial.length(nearest / LENS_RADII) + 1e-9)


@compiled("mvff")
def look_up(values: Array, numbers: Array, u: float, v: float) -> float:
    """Returns a lesion's map at x and y of the eye's frame, interpolated. It is 0 off the map."""
    x, y = (u - numbers[LESION] + REACH) / CELL, (v - numbers[LESION + 1] + REACH) / CELL
    if not (0 <= x < len(values) - 1 and 0 <= y < len(values) - 1):
        return 0.0
    column, row = int(x), int(y)
    low = values[row, column] + (x - column) * (values[row, column + 1] - values[row, column])
    high = values[row + 1, column] + (x - column) * (values[row + 1, column + 1] - values[row + 1, column])
    return low + (y - row) * (high - low)


@compiled("vmmvff")
def relief(numbers: Array, ilm_lift: Array, rpe_lift: Array, phases: Array, u: float, v: float) -> tuple[float, float]:
    """Returns the heights of the ILM and of the RPE's top over the smooth wall, at x and y of the eye's frame, m."""
    ilm = 20e-6 * math.sin(1900 * u + phases[0]) * math.cos(1500 * v + phases[1])
    if numbers[UNEVENNESS]:
        ilm += numbers[UNEVENNESS] * math.sin(450 * u + numbers[WAVE]) * math.sin(380 * v + numbers[WAVE + 1])
    rpe = ilm - numbers[THICKNESS] * (1 + 0.1 * math.sin(1200 * (u + v) + phases[2]))
    from_fovea = ((u - numbers[FOVEA]) ** 2 + (v - numbers[FOVEA + 1]) ** 2) / (2 * PIT_WIDTH**2)
    if numbers[PIT] and from_fovea < 12:
        ilm -= numbers[PIT] * math.exp(-from_fovea)
    rpe += look_up(rpe_lift, numbers, u, v)
    return max(ilm + look_up(ilm_lift, numbers, u, v), rpe + 60e-6), rpe
