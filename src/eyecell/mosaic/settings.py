"""Settings of the mosaic."""

from typing import Literal

from pydantic import Field

from eyecell.settings import Settings


class MosaicSettings(Settings):
    detector: Literal["both", "network", "contrast", "given"] = "both"
    """What is registered: the `network`'s vessels, local `contrast`, `both`, or frames that are `given` as maps."""
    model: str = ""
    """Path of your own ONNX model for vessels. Empty means the one that comes with eyecell."""
    working_size: int = Field(230, ge=120, le=1200)
    """Frames are reduced by the integer factor that brings the square root of their lit area nearest to this, px."""
    keyframe_distance: float = Field(0.08, gt=0, le=0.4)
    """Distance that the view moves before the next keyframe, as a fraction of its size."""
    min_match: float = Field(0.4, gt=0, lt=1)
    """Correlation with the keyframe below which a frame counts as lost."""
    close_loops: bool = True
    """Whether to close loops. Without it there is only odometry, and separate pieces of the mosaic are not joined."""
    max_keyframes: int = Field(2000, ge=2, le=20_000)
    """Largest number of keyframes, at about 0.3 MB each. Beyond it, frames that show a new area are lost."""
