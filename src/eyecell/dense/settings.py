"""Settings of dense SLAM."""

from typing import Literal

from pydantic import Field

from eyecell.settings import Settings


class DenseSettings(Settings):
    camera: str = ""
    """A ROS camera calibration file. Empty means the camera_info that comes with the images."""
    depth: Literal["near_light", "tsai_shah", "measured"] = "near_light"
    """From shading under a light at the lens, from shading as in the paper, or from depth images."""
    depth_unit: float = Field(1e-3, gt=0)
    """Of depth images that hold whole numbers, m."""
    start_depth: float = Field(0.03, gt=0)
    """The first frame's median depth, which sets the arbitrary scale where depth is not measured, m."""
    gamma: float = Field(2.2, ge=1, le=3)
    """Of the camera: light is the grey value to this power."""
    working_pixels: int = Field(76_800, ge=19_200, le=1_000_000)
    """Frames are cut to their field and reduced to at most this many pixels."""
    tracking: Literal["model", "frame", "photometric"] = "model"
    """Against the `model` by the joint cost, against the last `frame`, or against the model by texture alone."""
    parallax: bool = True
    """Correct depth and poses by matching keyframes. Without it there is no loop closure either."""
    close_loops: bool = True
    """Recognise places that were seen before, and bend the map so that they meet."""
    keyframe_distance: float = Field(0.1, gt=0, le=0.3)
    """How far the camera moves before the next keyframe, as a share of the depth."""
    min_match: float = Field(0.4, gt=0, lt=1)
    """Correlation with the model's texture under which a frame is lost."""
    max_keyframes: int = Field(300, ge=2, le=2000)
    """That are kept for loops and relocalisation. Each takes about 1 MB."""
    max_surfels: int = Field(3_000_000, ge=100_000, le=50_000_000)
    """Each takes 60 bytes. Beyond this, those that have not been seen for longest make way."""
