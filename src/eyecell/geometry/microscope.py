"""The microscope's calibration: the link between pixels and the world."""

import math
from functools import lru_cache

import numpy as np
from pydantic import Field

from eyecell.geometry import planar, spatial
from eyecell.geometry.spatial import Array
from eyecell.settings import Settings, Triple

_pose = lru_cache(maxsize=8)(spatial.from_rpy)


class Microscope(Settings):
    """Frame `microscope` lies in the focal plane at the image's centre: x right, y up, z toward the lens."""

    position: Triple = (0.0, 0.0, -0.012)
    """Centre of the focal plane in `world`, m."""
    rpy: Triple = (0.0, 0.0, 0.0)
    """Roll, pitch and yaw of frame `microscope` in `world`, rad."""
    pixel_size: float = Field(10e-6, ge=5e-7, le=1e-4)
    """Length on the retina of one image pixel, m."""
    working_distance: float = Field(0.2, ge=0.05, le=1)
    """Distance from the lens to the focal plane, m."""
    baseline: float = Field(0.022, gt=0, le=0.2)
    """Distance from the left camera to the right one, m. Their rectified images coincide in the focal plane."""

    def pose(self) -> Array:
        """Returns world_from_microscope."""
        return spatial.from_rpy(self.position, self.rpy)

    def optical_pose(self) -> Array:
        """Returns microscope_from_optical. The optical frame has z forward, x right and y down."""
        return spatial.from_rpy((0, 0, self.working_distance), (math.pi, 0, 0))

    def camera_pose(self) -> Array:
        """Returns world_from_optical for the left camera."""
        return self.pose() @ self.optical_pose()

    def projection(self, width: int, height: int, right: bool = False) -> Array:
        """Returns the 3x4 projection from the left camera's frame to either rectified image, as in CameraInfo."""
        matrix = self.intrinsics(width, height) @ np.eye(3, 4)
        matrix[0, 2:] += right * matrix[0, 0] * self.baseline * np.array([1 / self.working_distance, -1])
        return matrix

    def intrinsics(self, width: int, height: int) -> Array:
        focal = self.working_distance / self.pixel_size
        cx, cy = planar.image_centre(width, height)
        return np.array([[focal, 0, cx], [0, focal, cy], [0, 0, 1]])

    def to_plane(self, pixel: Array, centre: Array) -> Array:
        """Returns a pixel's position in the focal plane: x, y and 0, m."""
        right, down = (pixel - centre) * self.pixel_size
        return np.array([right, -down, 0.0])

    def plane_from_image(self, width: int, height: int) -> Array:
        """Returns `to_plane` as a 3x3 matrix, for an image of this size."""
        return np.diag([self.pixel_size, -self.pixel_size, 1]) @ planar.rigid(-planar.image_centre(width, height))

    def retina_pose(self, map_from_image: Array, centre: Array) -> Array:
        """Returns world_from_retina. Frame `retina` moves with the tissue, and equals `microscope` at the start."""
        (a, b, tx), (c, d, ty) = map_from_image[:2].tolist()
        (u, v), scale = centre.tolist(), self.pixel_size / (a * d - b * c)
        right, down = u - (a * u + b * v + tx), v - (c * u + d * v + ty)
        x, y = scale * (d * right - b * down), -scale * (a * down - c * right)
        # Inverting the map and turning y up each flip the angle's sign.
        angle = planar.angle_of(map_from_image)
        cos, sin = math.cos(angle), math.sin(angle)
        return _pose(self.position, self.rpy) @ [[cos, -sin, 0, x], [sin, cos, 0, y], [0, 0, 1, 0], [0, 0, 0, 1]]
