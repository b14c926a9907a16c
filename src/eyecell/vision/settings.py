"""Settings of vessel SLAM, whose lengths are in working pixels, and of the tip detector."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from eyecell.registry import TIP_DETECTORS
from eyecell.settings import Settings

MAX_MAP_SIDE = 4096
"""Cells."""


class SlamSettings(Settings):
    model: Literal["rigid", "affine"] = "rigid"
    """How frames move over the map. `rigid` is the paper's; `affine` also follows zoom and wide fields."""
    working_size: int = Field(360, ge=120, le=1200)
    """Frames are reduced by the whole factor that brings the square root of the lit field's area nearest to this."""
    vessel_scale: float = Field(0.0, ge=0, le=5)
    """Standard deviation of the ridge filter, px. 0 means the one that suits the first frame."""
    threshold: float = Field(1.6, gt=0, le=50)
    """Least contrast of a vessel point, in standard deviations of the frame's own texture and noise."""
    hit: float = Field(1.0, gt=0)
    """Log-odds that a detection adds to its cell: the paper's U_initial."""
    decay: float = Field(0.07, ge=0)
    """Log-odds that each visible cell loses a frame: U_decay."""
    max_log_odds: float = Field(5.0, gt=0, le=50)
    """U_max."""
    min_match: float = Field(0.25, gt=0, lt=1)
    """Share of a frame's points on known ground that must lie on mapped vessels, for them to place it."""
    map: str = ""
    """A saved map to start in. Empty means a new one."""

    @field_validator("vessel_scale")
    @classmethod
    def _is_resolvable(cls, scale: float) -> float:
        if 0 < scale < 0.8:
            raise ValueError("it should be 0, or at least 0.8")
        return scale

    def at_scale(self, vessel_scale: float) -> "SlamSettings":
        return self.model_copy(update={"vessel_scale": vessel_scale})


class TipDetectorSettings(Settings):
    method: Annotated[str, AfterValidator(TIP_DETECTORS.check)] = "shaft"
    """`shaft` finds the tip of a bare needle or forceps, and `marker` a coloured ball on it. Packages add more."""
    min_probability: float = Field(0.5, gt=0, lt=1)
    """How sure the network must be that a bare tip is about where it says."""
    marker_hue: float = Field(120.0, ge=0, le=360)
    """In degrees: 0 is red, as on the paper's phantom; 120 is green, which shows on a retina."""
    max_mismatch: float = Field(3.0, gt=0)
    """How far the triangulated tip may project from where either image shows it, px."""
    max_skew: float = Field(0.008, ge=0)
    """Between the stamps of a pair of images, s."""
