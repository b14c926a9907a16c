"""The wide camera's calibration: a rectified stereo pair that sees the front of the eye."""

import numpy as np
from pydantic import Field, PositiveInt

from eyecell.geometry import spatial
from eyecell.geometry.spatial import Array
from eyecell.settings import Settings, Triple


class WideCamera(Settings):
    """Frame `wide_camera_optical` is the left camera's: x right, y down, z forward. View 0 is left, and 1 is right."""

    position: Triple = (0.0076, -0.0373, 0.0832)
    """Position of the left camera in `world`, m. It need only be good to about 1 mm."""
    rpy: Triple = (-2.7316, 0.4618, -0.5316)
    """Roll, pitch and yaw of frame `wide_camera_optical` in `world`, rad."""
    size: tuple[PositiveInt, PositiveInt] = (352, 376)
    """Width and height of one view, px. A message holds the left and the right view side by side."""
    focal_length: float = Field(1250.0, ge=100, le=1e5)
    """Focal length of the rectified views, px."""
    principal_point: Triple = (-15.5, 384.5, 187.5)
    """The principal point's x in the left view, its x in the right view, and its y in both, px."""
    baseline: float = Field(0.026, gt=0, le=0.2)
    """Distance from the left camera to the right one, m."""

    def pose(self) -> Array:
        """Returns world_from_optical."""
        return spatial.from_rpy(self.position, self.rpy)

    def lens(self, view: int) -> Array:
        """Returns the centre of one view's lens in the optical frame, m."""
        return np.array([view * self.baseline, 0.0, 0.0])

    def rays(self, pixels: Array, view: int) -> Array:
        """Returns the directions (n, 3) in the optical frame in which one view's pixels (n, 2) look, with z = 1."""
        centre = self.principal_point[view], self.principal_point[2]
        return np.column_stack([(pixels - centre) / self.focal_length, np.ones(len(pixels))])

    def project(self, points: Array, view: int) -> Array:
        """Returns the pixels in one view of points (..., 3) in the optical frame."""
        centre = self.principal_point[view], self.principal_point[2]
        return self.focal_length * (points[..., :2] - (view * self.baseline, 0.0)) / points[..., 2:] + centre

    def triangulate(self, left: Array, right: Array) -> Array:
        """Returns the points in the optical frame that show at these pixels (..., 2). It averages the two rows."""
        left_x, right_x, centre_y = self.principal_point
        x, y = left[..., 0] - left_x, (left[..., 1] + right[..., 1]) / 2 - centre_y
        disparity = np.maximum(x - (right[..., 0] - right_x), 1e-3)
        return np.stack([x, y, np.full_like(x, self.focal_length)], axis=-1) * (self.baseline / disparity)[..., None]
