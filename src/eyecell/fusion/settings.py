"""Settings of tip fusion."""

from typing import Literal

from pydantic import Field, PositiveFloat

from eyecell.settings import Settings

Method = Literal["joint", "offline", "lsq", "ad", "rilsq", "riad"]


class FusionSettings(Settings):
    """The paper's noise values are converted from mm and mN a step at 1 kHz."""

    method: Method = "joint"
    """`joint` estimates all in one filter. The rest are the paper's filters, by their source of stiffness."""
    stiffness: float = Field(0.0, ge=0)
    """3EI to start from, N m². 0 means the tool file's."""
    stiffness_sigma: float = Field(0.1, ge=0)
    """Relative uncertainty of that stiffness."""
    mount_sigma: float = Field(25e-6, ge=0)
    """Uncertainty of the robot's mount along each axis, m."""
    force_timeout: float = Field(0.05, gt=0)
    """Age past which forces are not used, s."""
    stereo_sigma: float = Field(0.2e-3, gt=0)
    """`joint`: noise of the stereo tip along each axis, m."""
    oct_sigma: float = Field(10e-6, gt=0)
    """`joint`: uncertainty of the OCT scanner's registration along each axis, m."""
    contact_force: float = Field(0.05, gt=0)
    """The paper's: sclera force from which the tighter measurement variances apply, N."""
    depth_process_noise: float = Field(2.5e-6, gt=0)
    """The paper's q of the depth filter, m²/s."""
    depth_variance: tuple[PositiveFloat, PositiveFloat] = (1.0, 5e-9)
    """The paper's n of the depth filter, under and over the contact force, m²."""
    tip_process_noise: float = Field(1e-5, gt=0)
    """The paper's Q of the tip filter, m²/s."""
    force_variance: tuple[PositiveFloat, PositiveFloat] = (1e-5, 2e-9)
    """The paper's N of the tip filter, under and over the contact force, N²."""
    learning_time: float = Field(5.0, gt=0)
    """`lsq` and `rilsq`: how much bending they learn from, s."""
    adaptation_rate: float = Field(0.1, gt=0)
    """`ad` and `riad`: the paper's gain, as the rate of convergence at 1 mm of bending, 1/s."""
