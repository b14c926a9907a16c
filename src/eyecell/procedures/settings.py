"""Settings of the procedures."""

from typing import Annotated

from pydantic import Field

from eyecell.settings import Settings, Triple

STATIC, DYNAMIC = (4.0, 14.0), (14.0, 32.0)
"""Start and end time of the static and of the dynamic phase of the scenario `sclera`, s."""

MAX_PLACE = 0.012
OnRetina = Annotated[float, Field(ge=-MAX_PLACE, le=MAX_PLACE)]


class InjectionSettings(Settings):
    trocar: Triple = (0.0088, 0.0, 0.00816)
    """Position of the trocar's opening in `world`, m: to 3 mm with a wide camera, and to 0.3 mm without one."""
    axial_length: float = Field(0.0, ge=0, le=0.04)
    """The eye's length by biometry, m, or 0 if unknown. It only says where OCT begins to search for the retina."""
    target: tuple[OnRetina, OnRetina] = (-1.3e-3, -0.4e-3)
    """x and y in frame `retina`, m: where to inject, near which vessel to trace, or the burn pattern's centre."""
    max_shift: float = Field(2e-3, ge=0.1e-3, le=3e-3)
    """How far an injection, or a pattern with no place left, may be moved from `target`, m."""
    vessel_margin: float = Field(100e-6, ge=0, le=1e-3)
    """Smallest distance from a vessel's wall to the needle or to the edge of a burn, m."""
    fovea: tuple[OnRetina, OnRetina] | tuple[()] = ()
    """x and y of the fovea's centre in frame `retina`, m. Empty means that it is found in the images."""
    disc: tuple[OnRetina, OnRetina] | tuple[()] = ()
    """The same for the optic disc."""
    allow_fovea: bool = False
    """Whether a target that lies in the fovea may stay there. No target is ever moved into it."""
    allow_disc: bool = False
    """The same for the optic disc."""
    auto_start: bool = True
    """Whether to start without waiting for /procedure/start. With a real arm the procedure always waits."""
    auto_confirm: bool = True
    """Whether to go on without waiting for /procedure/confirm. With a real arm the procedure always waits."""
    relative_depth: float = Field(0.5, gt=0, le=0.8)
    """Depth in the retina at which the tip stops: 0 at the ILM, 1 at the RPE."""
    hold_time: float = Field(2.0, gt=0, le=120)
    """Time for which the needle is held at the injection depth, s."""
    max_sclera_force: float = Field(0.12, gt=0)
    """Sclera force at which the procedure aborts, N. An assumption, after the limit attributed to Ebrahimi et al."""


class TracingSettings(Settings):
    length: float = Field(2e-3, ge=0.6e-3, le=0.015)
    """Length of the traced path, m."""
    min_width: float = Field(35e-6, ge=0, le=1e-3)
    """Smallest width of a vessel to trace, m."""
    height: float = Field(0.4e-3, ge=0.25e-3, le=2e-3)
    """Height of the tip over the retina while tracing, m."""
    speed: float = Field(0.4e-3, ge=0.2e-3, le=3e-3)
    """Speed of the operator's cue along the vessel, m/s."""


class LaserSettings(Settings):
    radius: float = Field(1.1e-3, ge=0, le=5e-3)
    """Radius of the burn pattern around `procedure.target`, m."""
    spacing: float = Field(0.45e-3, ge=0.1e-3, le=5e-3)
    """Distance between neighbouring burns, m."""
    diameter: float = Field(100e-6, ge=20e-6, le=1e-3)
    """Diameter of one burn, m."""
    no_go: tuple[tuple[OnRetina, OnRetina, Annotated[float, Field(gt=0, le=MAX_PLACE)]], ...] = ()
    """x, y and radius of each further zone not to burn, in frame `retina`, m."""
    standoff: float = Field(1.5e-3, ge=0.5e-3, le=2.5e-3)
    """Distance from the tip to the retina, along the beam, m."""
    pulse: float = Field(0.02, gt=0, le=0.2)
    """Duration of one laser pulse, s."""
    tolerance: float = Field(10e-6, ge=2e-6, le=50e-6)
    """Largest distance from the estimated spot to its target at which the laser may fire, m."""


class PivotSettings(Settings):
    ratios: tuple[Annotated[float, Field(gt=0.3, le=1)], ...] = Field((1.0, 0.8, 0.6), min_length=1, max_length=10)
    """λ of each sweep: the fraction of the shaft that is outside the eye."""
    angle: float = Field(0.0, ge=0, le=1.5)
    """Angle of each sweep, rad. 0 means the paper's 30 degrees, or for Micron the 8 degrees that its links reach."""
    rate: float = Field(0.2094, gt=0, le=1.5)
    """Turn rate of a sweep, rad/s. The default is the paper's 12 degrees a second."""
    heading: float = Field(0.785, ge=-3.2, le=3.2)
    """Angle of the sweep's plane about the shaft, from vertical, rad. The default moves both of the hybrid's units."""
