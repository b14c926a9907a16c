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
    """Must be held for the axes to act."""
    pivot_button: Index = 0
    """Registers the pivot at the tip."""
    mode_button: Index = 1
    """Switches between `rcm` and `insertion`."""


class GuardSettings(Settings):
    max_sclera_force: float = Field(0.12, gt=0)
    """Force that is a fault, N. An assumption, after the limit attributed to Ebrahimi et al."""
    force_timeout: float = Field(0.1, gt=0)
    """Age of the forces that is a fault, once some have arrived and the shaft is in the eye, s."""
    min_clearance: float = Field(20e-6, ge=0, le=1e-3)
    """Of the tip over the RPE, by OCT. Less is a fault, and the robot stops at twice this, m."""
    scan_timeout: float = Field(0.35, gt=0, le=10)
    """Age up to which OCT's clearance is used. More is a fault while the tip is at the retina, s."""
    eye_centre: Triple = (0.0, 0.0, 0.0)
    """In `world`, m."""
    eye_radius: float = Field(0.012, ge=0, le=0.05)
    """Of the ILM. 0 leaves the retina unguarded where OCT does not see the needle, m."""
    blind_margin: float = Field(0.15e-3, ge=0, le=0.01)
    """How far inside that sphere the tip stops where OCT does not see it, m."""


class AdmittanceSettings(Settings):
    """SHER's. The gains are assumptions: the papers give none."""

    linear_gain: float = Field(2e-3, ge=0, le=0.05)
    """The handle's speed for each newton, m/s/N."""
    angular_gain: float = Field(2.0, ge=0, le=50)
    """Its turn rate for each newton metre, rad/s/(N m)."""
    force_deadband: float = Field(0.1, ge=0)
    """Force that is taken for the sensor's bias, N."""
    torque_deadband: float = Field(2e-3, ge=0)
    """The same for torque, N m."""
    yield_force: float = Field(0.09, gt=0)
    """Sclera force from which the shaft, and the pivot with it, gives way sideways, N."""
    yield_gain: float = Field(0.1, gt=0, le=0.5)
    """Speed of giving way, for each newton over 60% of that force, m/s/N."""


class TremorSettings(Settings):
    """Micron's shelving filter. The defaults stop tremor and scale nothing."""

    scale: float = Field(1.0, ge=1, le=10)
    """Motion between the two corners is divided by this."""
    lower_corner: float = Field(0.05, gt=0, le=1)
    """Slower motion passes in full, Hz."""
    upper_corner: float = Field(1.5, ge=1, le=5)
    """Faster motion is stopped, Hz."""


class ControlSettings(Settings):
    method: Literal["proposed", "reference"] = "proposed"
    """`reference` is the paper's method for comparison: no step halving, and no slowing near the tolerance."""
    max_speed: float = Field(0.006, gt=0, le=0.05)
    """Of the tip, m/s."""
    max_acceleration: float = Field(0.04, gt=0)
    """Of the tip, braking included, m/s²."""
    max_turn_rate: float = Field(0.2094, gt=0, le=1.5)
    """Of the shaft, rad/s. The paper's 12 degrees a second."""
    max_turn_acceleration: float = Field(2.0, gt=0)
    """Of the shaft, rad/s²."""
    solver_tolerance: float = Field(1e-6, gt=0, le=1e-4)
    """ε1 and ε2 of Algorithm 1, m."""
    pivot_tolerance: float = Field(1e-3, gt=0, le=3e-3)
    """ε of (14): the measured pivot deviation that is a fault, m."""
    safety_coefficient: float = Field(0.8, gt=0, le=1)
    """κ of (14): the share of that tolerance at which the robot is slowest."""
    command_timeout: float = Field(0.1, gt=0, le=1)
    """Age at which a velocity or joystick command stops acting, s."""
    guard: GuardSettings = GuardSettings()
    joystick: JoystickSettings = JoystickSettings()
    admittance: AdmittanceSettings = AdmittanceSettings()
    tremor: TremorSettings = TremorSettings()
