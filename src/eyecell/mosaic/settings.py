"""Settings of the mosaic."""

from typing import Literal

from pydantic import Field

from eyecell.settings import Settings


class MosaicSettings(Settings):
    detector: Literal["both", "network", "contrast", "given"] = "both"
    """What is registered: the `network`'s vessels, local `contrast`, `both`, or frames that are `given` as maps."""
    model: str = ""
    """An ONNX model of your own, for the vessels. Empty means the shipped one."""
    working_size: int = Field(230, ge=120, le=1200)
    """Frames are reduced by the whole factor that brings the square root of their field's area nearest to this."""
    keyframe_distance: float = Field(0.08, gt=0, le=0.4)
    """How far the view moves before the next keyframe, as a share of its size."""
    min_match: float = Field(0.4, gt=0, lt=1)
    """Correlation with the keyframe under which a frame is lost."""
    close_loops: bool = True
    """Without this there is odometry alone, and pieces are not joined."""
    max_keyframes: int = Field(2000, ge=2, le=20_000)
    """Each takes about 0.3 MB. Beyond this, frames on new ground are lost."""
