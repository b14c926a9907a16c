"""Settings of the procedures."""

from typing import Annotated

from pydantic import Field

from eyecell.settings import Settings, Triple

STATIC, DYNAMIC = (4.0, 14.0), (14.0, 32.0)
"""When each part of the scenario `sclera` starts and ends, s."""

OnRetina = Annotated[float, Field(ge=-0.012, le=0.012)]


class InjectionSettings(Settings):
    trocar: Triple = (0.0088, 0.0, 0.00816)
    """Where the trocar's opening is in `world`, m. The default is the simulated eye's."""
    target: tuple[OnRetina, OnRetina] = (-1.3e-3, -0.4e-3)
    """x and y in frame `retina`, m."""
    relative_depth: float = Field(0.5, gt=0, le=0.8)
    """Where the tip stops: 0 at the ILM, 1 at the RPE."""
    hold_time: float = Field(2.0, gt=0, le=120)
    """At depth, s."""
    max_sclera_force: float = Field(0.12, gt=0)
    """Force at which the procedure gives up, N. An assumption, after the limit attributed to Ebrahimi et al."""


class PivotSettings(Settings):
    ratios: tuple[Annotated[float, Field(gt=0.3, le=1)], ...] = Field((1.0, 0.8, 0.6), min_length=1, max_length=10)
    """λ of each sweep: the share of the shaft that is outside the eye."""
    angle: float = Field(0.0, ge=0, le=1.5)
    """Of each sweep, rad. 0 means the paper's 30 degrees, or for Micron the 8 degrees that its links reach."""
    rate: float = Field(0.2094, gt=0, le=1.5)
    """rad/s. The paper's 12 degrees a second."""
    heading: float = Field(0.785, ge=-3.2, le=3.2)
    """Of the sweep's plane about the shaft, from upright, rad. The default works both of the hybrid's units."""
