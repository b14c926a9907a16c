"""Settings of dense SLAM."""

from typing import Literal

from pydantic import Field

from eyecell.settings import Settings


class DenseSettings(Settings):
    camera: str = ""
    """A ROS camera calibration file. Empty means the camera_info that comes with the images."""
    depth: Literal["near_light", "tsai_shah", "measured"] = "near_light"
    """Source of depth: shading under a light at the lens, shading as in the paper, or depth images."""
    depth_unit: float = Field(1e-3, gt=0)
    """Unit of depth images that hold integers, m."""
    start_depth: float = Field(0.03, gt=0)
    """The first frame's median depth, which sets the arbitrary scale where depth is not measured, m."""
    gamma: float = Field(2.2, ge=1, le=3)
    """Gamma of the camera: the light is the grey value to this power."""
    working_pixels: int = Field(76_800, ge=19_200, le=1_000_000)
    """Frames are cropped to their field of view and reduced to at most this many pixels."""
    tracking: Literal["model", "frame", "photometric"] = "model"
    """What frames are aligned with: the `model` by the joint cost, the last `frame`, or the model's texture alone."""
    parallax: bool = True
    """Whether to correct depth and poses by matching keyframes. Loop closure needs it."""
    close_loops: bool = True
    """Whether to recognise places that were seen before, and deform the map to close the loop."""
    keyframe_distance: float = Field(0.1, gt=0, le=0.3)
    """Distance that the camera moves before the next keyframe, as a fraction of the depth."""
    min_match: float = Field(0.4, gt=0, lt=1)
    """Correlation with the model's texture below which a frame counts as lost."""
    max_keyframes: int = Field(300, ge=2, le=2000)
    """Largest number of keyframes kept for loop closure and relocalisation. Each takes about 1 MB."""
    max_surfels: int = Field(3_000_000, ge=100_000, le=50_000_000)
    """Largest number of surfels, at 60 bytes each. Beyond it, those unseen for the longest time are removed."""
