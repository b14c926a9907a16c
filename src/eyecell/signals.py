"""What the cores hand to each other. Stamps are seconds; all else is SI, and in `world` unless it says otherwise."""

from dataclasses import dataclass
from enum import Enum
from typing import Generic, TypeVar

import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array

T = TypeVar("T")


@dataclass(frozen=True)
class Stamped(Generic[T]):
    """A pose (4x4), point, twist (linear, then angular), image or word, with its time."""

    stamp: float
    value: T


@dataclass(frozen=True)
class Camera:
    stamp: float
    size: tuple[int, int]
    """Width and height."""
    projection: Array
    """3x4, from the left camera's frame to this camera's rectified pixels."""


@dataclass(frozen=True)
class Joints:
    stamp: float
    names: tuple[str, ...]
    positions: Array


@dataclass(frozen=True)
class Joystick:
    stamp: float
    axes: Array
    buttons: tuple[int, ...]


@dataclass(frozen=True)
class Fixture:
    """A point or a curve that holds a handheld robot's tip."""

    stamp: float
    points: Array
    """(n, 3). One is a point, more are the corners of a curve, and none is no fixture."""
    softness: float = 0.0
    """The share of the hand's distance from the fixture that the tip keeps: 0 is hard."""
    free_height: bool = False
    """It acts along x and y only."""


@dataclass(frozen=True)
class Wavelengths:
    """A batch of interrogator samples."""

    stamps: Array
    values: Array
    """(samples, gratings), m. NaN where a grating's peak was not found."""
    lost: int = 0
    """Samples that went missing since the previous batch."""

    @property
    def stamp(self) -> float:
        return float(self.stamps[-1])


@dataclass(frozen=True)
class ToolForces:
    """Transverse forces on the shaft, one row a sample, in frame `tool`. NaN where unknown."""

    stamps: Array
    sclera: Array
    tip: Array
    insertion_depth: Array
    """From the tip to where the sclera pushes."""

    @property
    def stamp(self) -> float:
        return float(self.stamps[-1])


@dataclass(frozen=True)
class TipState:
    stamp: float
    position: Array
    """The bent tip."""
    covariance: Array
    unbent: Array
    """world_from_tool: the pose that kinematics alone gives."""
    insertion_depth: float
    sclera_force: Array
    """x and y in frame `tool`. NaN while there are no fresh forces."""
    stiffness: float
    """3EI, N m²."""


@dataclass(frozen=True)
class RetinaPose:
    stamp: float
    tracking: bool
    """While false, the other fields repeat the last tracked frame."""
    map_from_image: Array
    """3x3, from this frame's pixels to the first frame's."""
    covariance: Array
    """Of the image centre's x and y in the map (px) and of the angle (rad)."""
    match: float
    """Share of the frame's vessel points on known ground that lie on mapped vessels; or its texture's correlation."""
    pose: Array
    """world_from_retina."""


@dataclass(frozen=True)
class RetinaMap:
    """Vessel probability in frame `retina`. Rows ascend along y. NaN where never seen."""

    stamp: float
    probability: Array
    resolution: float
    corner: Array
    """x and y of the outer corner of cell (0, 0)."""

    @property
    def retina_from_cells(self) -> Array:
        """3x3, from a cell's column and row to its centre."""
        return planar.rigid(self.corner + self.resolution / 2) @ np.diag([self.resolution, self.resolution, 1.0])


@dataclass(frozen=True)
class VesselLines:
    """Centrelines in frame `retina`, each from one end or junction to the next."""

    stamp: float
    lines: list[Array]
    """For each line, rows of x, y and the vessel's width."""


@dataclass(frozen=True)
class OctVolume:
    """Frame `oct` has x along a B-scan, y across the B-scans and z along the beam, from the first voxel."""

    stamp: float
    voxels: Array
    """uint8, indexed [z, y, x]."""
    spacing: Array
    """dz, dy, dx. dz is a length in vitreous."""
    pose: Array
    """world_from_oct."""


@dataclass(frozen=True)
class NeedleState:
    """What one OCT volume shows. A value that it does not show is NaN."""

    stamp: float
    found: bool
    calibrated: bool
    """The needle's shape has been measured, so a hidden tip can be predicted."""
    predicted: bool
    """The tip was inferred from the shaft, not seen."""
    tip: Array
    axis: Array
    sigma: float
    """Standard deviation of the tip along the shaft."""
    depth: float
    """Tip below the undisturbed ILM, along the beam. Negative above the retina."""
    clearance: float
    """Tip above the RPE, along the beam."""
    ilm_point: Array
    """The ILM on the tip's A-scan, or on the central one when there is no needle."""
    rpe_sure: bool = True
    """The RPE was seen clearly beside the tip. If not, `clearance` is a guess or NaN: do not go deeper."""

    @property
    def relative_depth(self) -> float:
        """0 at the ILM, 1 at the RPE."""
        return self.depth / (self.depth + self.clearance)


class Mode(str, Enum):
    """Zhou's three types of movement."""

    FREE = "free"
    RCM = "rcm"
    INSERTION = "insertion"


class OperatingState(str, Enum):
    """As in CRTK."""

    DISABLED = "DISABLED"
    ENABLED = "ENABLED"
    PAUSED = "PAUSED"
    FAULT = "FAULT"


@dataclass(frozen=True)
class ControlStatus:
    stamp: float
    state: OperatingState
    mode: Mode
    busy: bool
    """On the way to a `move_cp` goal."""
    deviation: float
    """From the pivot to the measured shaft. NaN without a pivot."""
    speed_scale: float
    reason: str
    """Why the robot is at fault or held back, else empty."""


@dataclass(frozen=True)
class ProcedureStatus:
    stamp: float
    name: str
    phase: str
    finished: bool
    failure: str
    """Why the procedure gave up, else empty."""
    target: Array
    relative_depth: float
    """The depth asked for."""


@dataclass(frozen=True)
class RetinaPlan:
    """What a procedure is to work on: one target, a vessel's path, or a pattern of burns."""

    PLANNED, AVOIDED, DONE = range(3)

    stamp: float
    places: Array
    """(n, 2), in frame `retina`."""
    states: Array

    def with_done(self, index: int, stamp: float) -> "RetinaPlan":
        states = self.states.copy()
        states[index] = self.DONE
        return RetinaPlan(stamp, self.places, states)


@dataclass(frozen=True)
class Click:
    stamp: float
    frame: str
    point: Array


@dataclass(frozen=True)
class Truth:
    """The simulator's own state. Only scoring and viewers may read it."""

    stamp: float
    unbent: Array
    tip: Array
    trocar: Array
    sclera_force: Array
    tip_force: Array
    insertion_depth: float
    depth: float
    clearance: float
    pierced: bool
