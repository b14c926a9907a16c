"""Settings of tip fusion."""

from typing import Literal

from pydantic import Field, PositiveFloat

from eyecell.settings import Settings

Method = Literal["joint", "offline", "lsq", "ad", "rilsq", "riad"]


class FusionSettings(Settings):
    """The paper gives its noise values in mm and mN per step at 1 kHz. Here they are converted to SI."""

    method: Method = "joint"
    """The estimator. `joint` is one filter for everything; the others are the paper's, by source of stiffness."""
    stiffness: float = Field(0.0, ge=0)
    """Initial stiffness 3EI of the shaft, N m². 0 takes it from the tool file."""
    stiffness_sigma: float = Field(0.1, ge=0)
    """Relative standard deviation of the initial stiffness. In a procedure it is at least 0.2."""
    mount_sigma: float = Field(25e-6, ge=0)
    """Standard deviation of the robot's mounting position along each axis, m."""
    force_timeout: float = Field(0.05, gt=0)
    """Age after which a force sample is not used, s."""
    stereo_sigma: float = Field(0.2e-3, gt=0)
    """Standard deviation of the stereo tip along each axis, m. Only `joint` uses it."""
    oct_sigma: float = Field(10e-6, gt=0)
    """Standard deviation of OCT's registration along each axis, m, for `joint`. In a procedure, at least 0.4 mm."""
    oct_scale_sigma: float = Field(0.0, ge=0, le=1)
    """Relative standard deviation of OCT's scale, for `joint`. In a procedure it is at least 0.1."""
    contact_force: float = Field(0.05, gt=0)
    """Sclera force from which the paper's filters use the smaller measurement variances, N."""
    depth_process_noise: float = Field(2.5e-6, gt=0)
    """Process noise q of the paper's depth filter, m²/s."""
    depth_variance: tuple[PositiveFloat, PositiveFloat] = (1.0, 5e-9)
    """Measurement variance n of the paper's depth filter, below and above `contact_force`, m²."""
    tip_process_noise: float = Field(1e-5, gt=0)
    """Process noise Q of the paper's tip filter, m²/s."""
    force_variance: tuple[PositiveFloat, PositiveFloat] = (1e-5, 2e-9)
    """Measurement variance N of the paper's tip filter, below and above `contact_force`, N²."""
    learning_time: float = Field(5.0, gt=0)
    """Time with a bent shaft from which `lsq` and `rilsq` estimate the stiffness, s."""
    adaptation_rate: float = Field(0.1, gt=0)
    """Gain of the adaptive methods `ad` and `riad`, as the rate of convergence at 1 mm of bending, 1/s."""

    def in_an_eye(self) -> "FusionSettings":
        """Returns the settings for a procedure. OCT then looks through an eye's optics, so no calibration holds."""
        least = {"oct_sigma": 0.4e-3, "oct_scale_sigma": 0.1, "stiffness_sigma": 0.2}
        return self.model_copy(update={key: max(value, getattr(self, key)) for key, value in least.items()})
