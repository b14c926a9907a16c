"""The data that components exchange. Stamps are in seconds; all else is SI, and in `world` unless stated."""

import math
from dataclasses import dataclass, field
from enum import Enum
from typing import Generic, TypeVar

import numpy as np

from eyecell.geometry import planar
from eyecell.geometry.spatial import Array

T = TypeVar("T")


@dataclass(frozen=True)
class Stamped(Generic[T]):
    """A pose (4x4), point, twist (linear, then angular), image or string, with its time."""

    stamp: float
    value: T


@dataclass(frozen=True)
class Camera:
    stamp: float
    size: tuple[int, int]
    """The image's width and height, px."""
    projection: Array
    """The 3x4 projection from the left camera's frame to this camera's rectified pixels."""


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
    """A virtual fixture: a point or a curve that constrains a handheld robot's tip."""

    stamp: float
    points: Array
    """(n, 3). One row is a point, several are the corners of a curve, and none means no fixture."""
    softness: float = 0.0
    """The fraction of the hand's distance from the fixture that the tip follows. 0 is a hard fixture."""
    free_height: bool = False
    """True if the fixture acts only along x and y."""


@dataclass(frozen=True)
class Wavelengths:
    """A batch of interrogator samples."""

    stamps: Array
    values: Array
    """The wavelengths, (samples, gratings), m. NaN where a grating's peak was not found."""
    lost: int = 0
    """The number of samples that were lost since the previous batch."""

    @property
    def stamp(self) -> float:
        return float(self.stamps[-1])


@dataclass(frozen=True)
class ToolForces:
    """Transverse forces on the shaft in frame `tool`, with one row for each sample. NaN where unknown."""

    stamps: Array
    sclera: Array
    tip: Array
    insertion_depth: Array
    """The distance from the tip to where the sclera pushes on the shaft."""
    sclera_moment: Array = field(default_factory=lambda: np.zeros((0, 2)))
    """The sclera's force times that distance, N m, measured apart from both. It may have no rows."""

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
    """The force's x and y in frame `tool`. NaN while there are no recent forces."""
    stiffness: float
    """The shaft's bending stiffness 3EI, N m²."""


@dataclass(frozen=True)
class RetinaPose:
    stamp: float
    tracking: bool
    """False while tracking is lost. The other fields then repeat the last tracked frame."""
    map_from_image: Array
    """The 3x3 transform from this frame's pixels to the first frame's."""
    covariance: Array
    """The covariance of the image centre's x and y in the map (px) and of the angle (rad)."""
    match: float
    """The inlier ratio of the vessel points in the mapped area, or the correlation if texture was matched."""
    pose: Array
    """The retina's pose: world_from_retina."""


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
        """The 3x3 transform from a cell's column and row to its centre in frame `retina`."""
        return planar.rigid(self.corner + self.resolution / 2) @ np.diag([self.resolution, self.resolution, 1.0])


@dataclass(frozen=True)
class VesselLines:
    """Centrelines in frame `retina`, each from one end or junction to the next."""

    stamp: float
    lines: list[Array]
    """For each line, rows of x, y and the vessel's width."""


@dataclass(frozen=True)
class Landmarks:
    """The fovea's and the optic disc's centres, as x and y in frame `retina`. NaN if not found."""

    stamp: float
    fovea: Array
    disc: Array
    map_start: float
    """The time of the map's first frame. When it changes, so has the frame `retina`."""


@dataclass(frozen=True)
class OctVolume:
    """Frame `oct` has x along a B-scan, y across the B-scans and z along the beam, from the first voxel."""

    stamp: float
    voxels: Array
    """The brightness as uint8, indexed [z, y, x]."""
    spacing: Array
    """The voxel size dz, dy, dx. dz is a length in vitreous."""
    pose: Array
    """The scanner's pose: world_from_oct."""


@dataclass(frozen=True)
class NeedleState:
    """What one OCT volume shows. A value that it does not show is NaN."""

    stamp: float
    found: bool
    calibrated: bool
    """True once the needle's shape has been measured, so that a hidden tip can be predicted."""
    predicted: bool
    """True if the tip is hidden and was inferred from the shaft."""
    tip: Array
    axis: Array
    sigma: float
    """The standard deviation of the tip along the shaft."""
    depth: float
    """The tip's depth below the undeformed ILM, along the beam. Negative above the retina."""
    clearance: float
    """The tip's height above the RPE, along the beam."""
    ilm_point: Array
    """The ILM on the tip's A-scan, or on the central one when there is no needle."""
    rpe_sure: bool = True
    """True if the RPE was seen clearly beside the tip. If not, `clearance` is a guess or NaN: do not go deeper."""
    min_thickness: float = math.nan
    """The depth of the first bright outer band, kept 25 to 90 µm over a sure RPE. The RPE is no shallower."""
    dimple: float = math.nan
    """How far the ILM is pressed down at the tip. It is about `depth` until the ILM is pierced, and then decays."""

    @property
    def relative_depth(self) -> float:
        """The tip's depth as a fraction of the retina's thickness: 0 at the ILM, 1 at the RPE."""
        return self.depth / (self.depth + self.clearance)


@dataclass(frozen=True)
class RetinaPatch:
    """The retina in one OCT volume, on a grid of about 80 µm. Cells in the tool's shadow are left out."""

    stamp: float
    points: Array
    """The ILM in each cell, (n, 3)."""
    thickness: Array
    """From the ILM to the RPE, along the beam, (n,). NaN where the RPE is not sure."""
    suitable: Array
    """True where the depth of an injection would be tracked well, (n,)."""


@dataclass(frozen=True)
class EyeModel:
    """The eye as the guard believes it to be: half a sphere in front, and about half an ellipsoid behind."""

    stamp: float
    centre: Array
    radius: float
    depth: float
    """The distance from the centre down to the retina."""
    trocar: Array
    """The pivot. NaN until one is set."""
    lens_centre: Array
    lens_radii: Array
    """The semi-axes of the ellipsoid that the shaft is kept out of."""
    retina: Array
    """The ILM's x, y and z on a square grid, (rows, columns, 3)."""
    sigmas: Array
    """The standard deviation of each of those heights. It is small only where OCT has looked."""


class Mode(str, Enum):
    """Zhou's three types of movement."""

    FREE = "free"
    RCM = "rcm"
    INSERTION = "insertion"


class OperatingState(str, Enum):
    """The robot's operating state, as in the Collaborative Robotics Toolkit (CRTK)."""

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
    """True while the robot moves to a `move_cp` goal, or draws the needle out at fault."""
    deviation: float
    """The distance from the pivot to the measured shaft. NaN without a pivot."""
    speed_scale: float
    reason: str
    """Why the robot is in FAULT or is slowed down. Otherwise empty."""

    @property
    def may_move(self) -> bool:
        return self.state is OperatingState.ENABLED or (self.state is OperatingState.FAULT and self.busy)


@dataclass(frozen=True)
class ProcedureStatus:
    stamp: float
    name: str
    phase: str
    finished: bool
    failure: str
    """Why the procedure failed. Otherwise empty."""
    target: Array
    relative_depth: float
    """The requested depth: 0 at the ILM, 1 at the RPE."""
    pierced: bool = False
    """True from the step at which the procedure has sensed that the needle pierced the ILM."""


@dataclass(frozen=True)
class RetinaPlan:
    """A procedure's targets on the retina: one point, a vessel's path, or a pattern of burns."""

    PLANNED, AVOIDED, DONE = range(3)

    stamp: float
    places: Array
    """The targets' positions, (n, 2), in frame `retina`."""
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
    """The simulator's ground truth. Only scoring and viewers may read it."""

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
    touched: str = ""
    """What the tool must not touch and does: `sclera`, `wall`, `lens` or nothing."""
