"""Settings of the RCM controller."""

from typing import Annotated

from pydantic import Field

from eyecell.settings import Settings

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


class ControlSettings(Settings):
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
    joystick: JoystickSettings = JoystickSettings()
