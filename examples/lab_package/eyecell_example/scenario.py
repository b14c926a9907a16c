"""What eyecell needs to know about the procedure. Every node imports this file, so it imports little."""

from pydantic import Field

from eyecell.cell.scenarios import Scenario
from eyecell.settings import Settings


class HoverSettings(Settings):
    height: float = Field(0.25e-3, ge=0.15e-3, le=0.35e-3)
    """The height of the tip over the retina, m."""
    duration: float = Field(1.0, gt=0, le=60)
    """For how long the tip stays there, s."""


HOVER = Scenario(
    script="eyecell_example.hover:Hover",
    scorer="eyecell_example.scorer:HoverScorer",
    settings=HoverSettings,
    steers_by=("camera", "oct"),
)
