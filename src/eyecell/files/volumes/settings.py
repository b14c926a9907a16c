"""Settings that say how to read an OCT scanner's volumes, from files or live."""

import math
from typing import Any, Literal

from pydantic import Field, field_validator

from eyecell.errors import InputError
from eyecell.files.volumes.limits import check_spacing
from eyecell.settings import Settings, Triple


class ScannerSettings(Settings):
    spacing: Triple | None = None
    """Voxel size dz, dy, dx, m, with dz in the medium above the retina. If unset, the source must give it."""
    axes: Literal["", "zyx", "zxy", "yzx", "yxz", "xzy", "xyz"] = ""
    """Axis order of the source, slowest first: z is depth, x is along a B-scan. Empty uses the format's default."""
    position: Triple = (0.0, 0.0, 0.0)
    """Position of the first voxel in `world`, m. `eyecell calibrate oct` fits it."""
    rpy: Triple = (math.pi, 0.0, 0.0)
    """Roll, pitch and yaw of frame `oct` in `world`, rad."""
    device: str = Field("", max_length=20)
    """The OpenIGTLink device name to read. Empty means every image."""
    latency: float = Field(0.0, ge=0, le=10)
    """Delay from the middle of a live volume's scan to its arrival, s."""
    timeout: float = Field(10.0, gt=0)
    """Time without a volume after which the driver connects again, s."""
    rate: float = Field(5.0, ge=0.01, le=100)
    """Rate at which volumes from files are published, Hz."""
    loop: bool = False
    """Whether to start the files again after the last one."""

    @field_validator("spacing", mode="before")
    @classmethod
    def _parse_spacing(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value and value.count(",") != 2:
            raise ValueError("a spacing is three numbers, as in 2e-6,23.4e-6,5.86e-6")
        return value.split(",") if value else None

    @field_validator("spacing")
    @classmethod
    def _check_spacing(cls, value: Triple | None) -> Triple | None:
        try:
            if value is not None:
                check_spacing(value)
        except InputError as error:
            raise ValueError(str(error)) from None
        return value
