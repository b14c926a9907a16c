"""Settings of the OCT needle tracker."""

from pydantic import Field

from eyecell.settings import Settings


class OctSettings(Settings):
    threshold: float = Field(5.0, ge=2, le=20)
    """Least height of a surface's echo above the noise after smoothing, in standard deviations."""
    index_ratio: float = Field(1.033, ge=1, le=1.5)
    """Refractive index of the retina divided by that of the vitreous."""
    calibration_volumes: int = Field(5, ge=1, le=100)
    """Number of volumes that must show both tip and shoulder before the needle's shape counts as measured."""
    beam_width: float = Field(12e-6, ge=0, le=100e-6)
    """Lateral resolution of the scanner, m. It makes an edge appear a little beyond its true position."""
