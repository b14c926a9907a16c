"""Settings of vessel SLAM, whose lengths are in working pixels, and of the tip detector."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from eyecell.registry import TIP_DETECTORS
from eyecell.settings import Settings

MAX_MAP_SIDE = 4096
"""The largest side of a map, cells."""


class SlamSettings(Settings):
    model: Literal["rigid", "affine"] = "rigid"
    """The motion model of the frames. `rigid` is the paper's; `affine` also handles zoom and wide fields of view."""
    working_size: int = Field(360, ge=120, le=1200)
    """Target for the square root of the lit field's area, px. Frames shrink by the whole factor that comes nearest."""
    vessel_scale: float = Field(0.0, ge=0, le=5)
    """Standard deviation of the ridge filter, px. 0 chooses it from the first frame."""
    threshold: float = Field(1.6, gt=0, le=50)
    """Least contrast of a vessel point, in standard deviations of the frame's own texture and noise."""
    hit: float = Field(1.0, gt=0)
    """Log-odds that a detection adds to its cell: the paper's U_initial."""
    decay: float = Field(0.07, ge=0)
    """Log-odds that each visible cell loses in each frame: the paper's U_decay."""
    max_log_odds: float = Field(5.0, gt=0, le=50)
    """Upper limit of a cell's log-odds: the paper's U_max."""
    min_match: float = Field(0.25, gt=0, lt=1)
    """Least inlier ratio of a vessel match: the fraction of the points in the mapped area that lie on a vessel."""
    map: str = ""
    """Path of a saved map to start in. Empty starts a new map."""

    @field_validator("vessel_scale")
    @classmethod
    def _check_vessel_scale(cls, scale: float) -> float:
        if 0 < scale < 0.8:
            raise ValueError("it should be 0, or at least 0.8")
        return scale

    def at_scale(self, vessel_scale: float) -> "SlamSettings":
        return self.model_copy(update={"vessel_scale": vessel_scale})


class TipDetectorSettings(Settings):
    method: Annotated[str, AfterValidator(TIP_DETECTORS.check)] = "shaft"
    """The detector: `shaft` for a bare needle or forceps, `marker` for a coloured ball. Packages can add more."""
    min_probability: float = Field(0.5, gt=0, lt=1)
    """Least probability that the network must give to a bare tip."""
    marker_hue: float = Field(120.0, ge=0, le=360)
    """Hue of the marker, degrees: 0 is red, as on the paper's phantom; 120 is green, which is visible on a retina."""
    max_mismatch: float = Field(3.0, gt=0)
    """Largest reprojection error of the triangulated tip in either image, px."""
    max_skew: float = Field(0.008, ge=0)
    """Largest difference between the stamps of the left and the right image of a pair, s."""
