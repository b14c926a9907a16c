"""Places a simulated URDF arm. The result is a setting, so the controller reads it as it would a lab's calibration."""

import numpy as np

from eyecell.geometry import spatial
from eyecell.geometry.shaft import Line, line_of
from eyecell.geometry.spatial import Array
from eyecell.robots.catalogue import RobotSettings
from eyecell.robots.urdf_chain import Chain
from eyecell.sim.world import START


def simulated_mount(settings: RobotSettings) -> tuple[float, ...]:
    """Returns the base's x, y, z, roll, pitch and yaw in `world` that put the shaft at its start at `robot.home`.

    The arm could still turn about the shaft. Of those poses, this is the one whose base is most upright.
    """
    mount = _upright_frame(START) @ spatial.invert(_upright_frame(line_of(Chain(settings).tool_at_home())))
    return tuple(float(value) for value in (*mount[:3, 3], *spatial.to_rpy(mount)))


def _upright_frame(shaft: Line) -> Array:
    """Returns a frame at the tip with z along the shaft, and with x as near to upward as it can be."""
    up = np.array([0.0, 0.0, 1.0] if abs(shaft.axis[2]) < 0.9999 else [1.0, 0.0, 0.0])
    x = spatial.unit(spatial.across(up, shaft.axis))
    return spatial.transform(shaft.tip, np.column_stack([x, spatial.cross(shaft.axis, x), shaft.axis]))
