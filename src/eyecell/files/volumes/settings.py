"""Settings that say how to read an OCT scanner's volumes, from files or live."""

import math
from typing import Any, Literal

from pydantic import Field, field_validator

from eyecell.errors import InputError
from eyecell.files.volumes.limits import check_spacing
from eyecell.settings import Settings, Triple


class ScannerSettings(Settings):
    spacing: Triple | None = None
    """dz, dy, dx of a voxel, m; dz in the medium above the retina. Unset, it must come from the source."""
    axes: Literal["", "zyx", "zxy", "yzx", "yxz", "xzy", "xyz"] = ""
    """The source's order, slowest first: z is depth, and x runs along a B-scan. Empty means the format's usual one."""
    position: Triple = (0.0, 0.0, 0.0)
    """Of the first voxel in `world`, m. `eyecell calibrate oct` fits it."""
    rpy: Triple = (math.pi, 0.0, 0.0)
    """Roll, pitch and yaw of frame `oct` in `world`, rad."""
    device: str = Field("", max_length=20)
    """The OpenIGTLink device name to read. Empty means every image."""
    latency: float = Field(0.0, ge=0, le=10)
    """From the middle of a live volume's scan to its arrival, s."""
    timeout: float = Field(10.0, gt=0)
    """Time without a volume after which the driver connects again, s."""
    rate: float = Field(5.0, ge=0.01, le=100)
    """Volumes a second from files."""
    loop: bool = False
    """Start the files again at their end."""

    @field_validator("spacing", mode="before")
    @classmethod
    def _splits_text(cls, value: Any) -> Any:
        if isinstance(value, str) and value.count(",") != 2 and value:
            raise ValueError("a spacing is three numbers, as in 2e-6,23.4e-6,5.86e-6")
        return (value.split(",") if value else None) if isinstance(value, str) else value

    @field_validator("spacing")
    @classmethod
    def _is_plausible(cls, value: Triple | None) -> Triple | None:
        try:
            if value is not None:
                check_spacing(value)
        except InputError as error:
            raise ValueError(str(error)) from None
        return value
