"""Settings of the device drivers and of the recorder."""

from typing import Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from eyecell.settings import Settings

SM130_PORT = 1852


class DeviceSettings(Settings):
    """Each is also a launch argument. `external` means that a node of your own publishes the topic."""

    camera: str = Field("sim", min_length=1)
    """`sim`, `external`, a device (`0`, `/dev/video0`), a stream's URL, a video or a folder of images."""
    oct: Literal["sim", "external"] = "sim"
    """`sim` or `external`."""
    fbg: str = "sim"
    """`sim`, `emulator`, `external` or `sm130://HOST:PORT`."""
    arm: Literal["sim"] = "sim"
    """Only the simulated arm has a driver."""

    @field_validator("fbg")
    @classmethod
    def _is_an_interrogator(cls, value: str) -> str:
        _sm130_address(value)
        return value

    @property
    def has_camera_driver(self) -> bool:
        """`camera` is a source for microscope_camera to open."""
        return self.camera not in ("sim", "external")

    @property
    def sm130_address(self) -> tuple[str, int] | None:
        """Host and port, if `fbg` names an instrument."""
        return _sm130_address(self.fbg)


def _sm130_address(fbg: str) -> tuple[str, int] | None:
    if fbg in ("sim", "emulator", "external"):
        return None
    parts = urlsplit(fbg)
    if parts.scheme != "sm130" or not parts.hostname:
        raise ValueError("it should be sim, emulator, external or sm130://HOST:PORT")
    return parts.hostname, parts.port or SM130_PORT


def is_live_camera(source: str) -> bool:
    return source.isdecimal() or source.startswith("/dev/video") or source.startswith("/dev/v4l/") or "://" in source


class PlaybackSettings(Settings):
    rate: float = Field(30.0, ge=0.1, le=240)
    """Frames a second of a folder of images, or of a video that states none."""
    loop: bool = False
    """Start a video or folder again at its end."""


class InterrogatorSettings(Settings):
    batch: int = Field(10, ge=1, le=1000)
    """Samples in a message."""
    clock: Literal["host", "instrument"] = "host"
    """`host` maps the instrument's time to ROS time. `instrument` trusts it, for one that is synchronised."""
    timeout: float = Field(1.0, gt=0)
    """Silence after which the driver connects again, s."""


class RecorderSettings(Settings):
    topics: tuple[str, ...] = ()
    """What to record. Empty means all of the cell's topics but the overlay."""
    min_free_bytes: int = Field(500_000_000, ge=0)
    """The run ends, with its bag intact, when the disk has less than this free."""
