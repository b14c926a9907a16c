"""Settings of the RCM controller."""

from typing import Annotated, Literal

from pydantic import Field

from eyecell.settings import Settings, Triple

Index = Annotated[int, Field(ge=0, le=63)]
Axis = Annotated[int, Field(ge=-1, le=63)]


class JoystickSettings(Settings):
    """The defaults suit game_controller_node of ROS's joy package: both sticks, left shoulder, A and B."""

    axes: tuple[Axis, Axis, Axis, Axis, Axis] = (0, 1, 3, 2, -1)
    """The axes that move along x, y and z and turn about x and y of `world`. -1 means none."""
    deadman_button: Index = 9
    """The button that must be held for the axes to act."""
    pivot_button: Index = 0
    """The button that registers the pivot at the tip."""
    mode_button: Index = 1
    """The button that switches between the modes `rcm` and `insertion`."""


class GuardSettings(Settings):
    max_sclera_force: float = Field(0.12, gt=0)
    """Sclera force by which the robot has faulted, N. An assumption, after the limit attributed to Ebrahimi et al."""
    max_tip_force: float = Field(0.01, gt=0)
    """Force across the tip above which the robot faults, once the tip is 10 mm past the pivot, N. An assumption."""
    max_entry_force: float = Field(0.035, gt=0)
    """The same limit before that depth, where the trocar's force on the shaft also reads as the tip's, N."""
    jolt_force: float = Field(0.003, gt=0)
    """Rise of the sclera force within 10 ms at which a needle in the retina is withdrawn, N. Noise raises it."""
    withdrawal_speed: float = Field(0.05, gt=0, le=0.1)
    """Speed of that withdrawal, if the joints reach it, m/s."""
    jolt_swing: float = Field(0.03, ge=0, le=0.1)
    """How far a robot that is too slow for that swings its tip after the tissue, per newton of the rise, m/N."""
    force_timeout: float = Field(0.1, gt=0)
    """Time without forces after which the robot faults, once some have arrived and the shaft is in the eye, s."""
    min_clearance: float = Field(20e-6, ge=0, le=1e-3)
    """Height of the tip over the RPE, by OCT, below which the robot faults. It stops at twice this height, m."""
    max_unchecked_depth: float = Field(150e-6, ge=0, le=1e-3)
    """Depth under the ILM at which the tip stops, where the scans give no thinnest retina of their own, m."""
    max_sideways: float = Field(30e-6, gt=0, le=1e-3)
    """How far a needle in the retina may be moved across its shaft, against the tissue, m."""
    scan_timeout: float = Field(0.35, gt=0, le=10)
    """Age up to which the clearance from OCT is used. An older one is a fault while the tip is at the retina, s."""
    eye_centre: Triple = (0.0, 0.0, 0.0)
    """Centre of the eye in `world`, until the wide camera shows the limbus, m."""
    eye_radius: float = Field(0.012, ge=0, le=0.05)
    """Radius of the ILM's sphere until OCT measures it, m. 0 means no eye: only a needle that OCT sees is guarded."""
    blind_margin: float = Field(0.15e-3, ge=0, le=0.01)
    """Distance from the ILM at which the tip stops where OCT does not see it, m."""
    min_axial_length: float = Field(0.0215, ge=0.015, le=0.035)
    """Length of the shortest plausible eye, which is assumed where OCT has not measured, m. Lower it for a child."""
    lens_margin: float = Field(0.8e-3, ge=0, le=2e-3)
    """Distance from a usual eye's lens at which the shaft's centre line stops, m."""


class AdmittanceSettings(Settings):
    """Settings of SHER's admittance control. The gains are assumptions: the papers give none."""

    linear_gain: float = Field(2e-3, ge=0, le=0.05)
    """Speed of the handle per newton of force on it, m/s/N."""
    angular_gain: float = Field(2.0, ge=0, le=50)
    """Turn rate of the handle per newton metre of torque on it, rad/s/(N m)."""
    force_deadband: float = Field(0.1, ge=0)
    """Handle force that is ignored, N. A push begins at twice this."""
    torque_deadband: float = Field(2e-3, ge=0)
    """Handle torque that is ignored, N m. A push begins at twice this."""
    max_force_bias: float = Field(0.5, ge=0)
    """Largest force that is taken for the sensor's bias, when it is the first reading or a steady one, N."""
    max_torque_bias: float = Field(0.02, ge=0)
    """The same for the torque, N m."""
    yield_force: float = Field(0.09, gt=0)
    """Sclera force above which the shaft and the pivot yield sideways, N."""
    yield_gain: float = Field(0.1, gt=0, le=0.5)
    """Speed of yielding per newton of sclera force above 60% of `yield_force`, m/s/N."""


class TremorSettings(Settings):
    """Settings of Micron's shelving filter. The defaults remove tremor and scale nothing."""

    scale: float = Field(1.0, ge=1, le=10)
    """Factor by which hand motion between the two corner frequencies is reduced."""
    lower_corner: float = Field(0.05, gt=0, le=1)
    """Frequency below which hand motion passes unchanged, Hz."""
    upper_corner: float = Field(1.5, ge=1, le=5)
    """Frequency above which hand motion is removed, Hz."""


class ControlSettings(Settings):
    method: Literal["proposed", "reference"] = "proposed"
    """`reference` is the paper's method for comparison: no step halving, and no slowing near the tolerance."""
    max_speed: float = Field(0.006, gt=0, le=0.05)
    """Speed limit of the tip, m/s."""
    max_acceleration: float = Field(0.04, gt=0)
    """Acceleration limit of the tip, also for braking, m/s²."""
    max_turn_rate: float = Field(0.2094, gt=0, le=1.5)
    """Turn rate limit of the shaft, rad/s. The default is the paper's 12 degrees a second."""
    max_turn_acceleration: float = Field(2.0, gt=0)
    """Angular acceleration limit of the shaft, rad/s²."""
    solver_tolerance: float = Field(1e-6, gt=0, le=1e-4)
    """Tolerance of the inverse kinematics, ε1 and ε2 of Algorithm 1, m."""
    pivot_tolerance: float = Field(1e-3, gt=0, le=3e-3)
    """Measured distance of the shaft from the pivot above which the robot faults, ε of (14), m."""
    safety_coefficient: float = Field(0.8, gt=0, le=1)
    """Fraction of `pivot_tolerance` at which the robot is slowest, κ of (14)."""
    command_timeout: float = Field(0.1, gt=0, le=1)
    """Age at which a velocity or joystick command stops acting, s."""
    guard: GuardSettings = GuardSettings()
    joystick: JoystickSettings = JoystickSettings()
    admittance: AdmittanceSettings = AdmittanceSettings()
    tremor: TremorSettings = TremorSettings()
