"""Settings of the trocar detector."""

from pydantic import Field

from eyecell.settings import Settings


class TrocarSettings(Settings):
    funnel_diameter: float = Field(1e-3, ge=0.3e-3, le=3e-3)
    """Diameter of the dark opening in the trocar's hub, m. One that differs by over a fifth is not taken."""
    search_radius: float = Field(3.5e-3, ge=1e-3, le=6e-3)
    """Largest distance between the tool that the wide camera sees and the one that the robot reports, m."""
