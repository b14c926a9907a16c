"""Settings of the device drivers and of the recorder."""

from typing import Literal, NamedTuple
from urllib.parse import urlsplit

from pydantic import Field, ValidationInfo, field_validator

from eyecell.errors import SettingsError
from eyecell.registry import DRIVERS
from eyecell.settings import Settings

SM130_PORT, IGTL_PORT = 1852, 18944
PORTS = {"sm130": SM130_PORT, "hyperion": 51971}
EMULATORS = {"emulator": "sm130", "emulator-streamed": "sm130-streamed", "emulator-hyperion": "hyperion"}
TOPIC_NAME = r"^(/[A-Za-z_][A-Za-z0-9_]*)+$"


class Instrument(NamedTuple):
    kind: str
    """`sm130`, `sm130-streamed` or `hyperion`."""
    host: str
    port: int

    @property
    def url(self) -> str:
        scheme, _, mode = self.kind.partition("-")
        return f"{scheme}://{self.host}:{self.port}" + (f"?mode={mode}" if mode else "")


class DeviceSettings(Settings):
    """The source of each device, also a launch argument. `external` means that your own node publishes the topic."""

    camera: str = Field("sim", min_length=1)
    """Source of images: `sim`, `external`, a device (`0`, `/dev/video0`), a stream's URL, a video or a folder."""
    right_camera: str = ""
    """Source of a stereo pair's right images, if `camera` is a device, a stream, a video or a folder."""
    stereo: Literal["off", "detector", "sim"] = "off"
    """Source of /microscope/tip: `detector` from the pair of images, `sim` with the paper's noise, or `off`."""
    wide_camera: Literal["auto", "sim", "external", "off"] = "auto"
    """The view of the trocar. `auto` is `sim` if a script steers the simulated arm by images, and else `off`."""
    oct: str = Field("sim", min_length=1)
    """Source of OCT volumes: `sim`, `external`, `igtl://HOST:PORT`, a file, or a folder of volumes or B-scans."""
    fbg: str = Field("sim", min_length=1)
    """Source of wavelengths: `sim`, `external`, a URL, a log, `emulator`, `emulator-streamed`, `emulator-hyperion`."""
    arm: Literal["sim", "ros2_control"] = "sim"
    """The arm: `sim`, or `ros2_control` for a real one, with which the cell runs on the wall clock."""
    controller: Literal["own", "external"] = "own"
    """Who publishes /robot/servo_jp. With `external` the arm obeys your node while ENABLED, and no guard brakes it."""
    reject_frozen: bool = False
    """Whether to drop a reading that exactly repeats the last one. Procedures always do, except for files."""

    @field_validator("fbg", "oct")
    @classmethod
    def _check_url(cls, value: str, info: ValidationInfo) -> str:
        (parse_instrument if info.field_name == "fbg" else parse_scanner)(value)
        return value

    @property
    def scanner_address(self) -> tuple[str, int] | None:
        return parse_scanner(self.oct)

    @property
    def has_oct_files(self) -> bool:
        return self.oct not in ("sim", "external") and not scheme_of(self.oct)

    @property
    def has_camera_driver(self) -> bool:
        """Whether microscope_camera has to open `camera`."""
        return self.camera not in ("sim", "external")

    @property
    def played(self) -> list[str]:
        """Which of the devices `camera` and `oct` are played from files."""
        has_footage = self.has_camera_driver and not is_live_camera(self.camera)
        return [name for name, from_files in (("camera", has_footage), ("oct", self.has_oct_files)) if from_files]

    @property
    def simulated_sensors(self) -> list[str]:
        """The sensors that are set to be simulated. `CellSettings.simulated_sensors` also resolves `auto`."""
        sensors = ("camera", "oct", "fbg", "stereo", "wide_camera")
        return [name for name in sensors if getattr(self, name) in ("sim", *EMULATORS)]

    @property
    def instrument(self) -> Instrument | None:
        return parse_instrument(self.fbg)

    @property
    def has_fbg_log(self) -> bool:
        return self.fbg not in ("sim", "external", *EMULATORS) and not scheme_of(self.fbg)

    @property
    def sm130_address(self) -> tuple[str, int] | None:
        """Host and port, if `fbg` names an sm130."""
        return self.instrument[1:] if self.instrument and self.instrument.kind != "hyperion" else None


def scheme_of(source: str) -> str:
    """Returns the part of a URL before `://`, and nothing for a path."""
    return source.partition("://")[0].lower() if "://" in source else ""


def parse_instrument(source: str) -> Instrument | None:
    """Returns None unless `source` is a URL for one of eyecell's own drivers."""
    if "://" not in source or DRIVERS["fbg"].is_from_package(scheme_of(source)):
        return None
    parts = urlsplit(source)
    modes = {
        "sm130": {"": "sm130", "mode=polled": "sm130", "mode=streamed": "sm130-streamed"},
        "hyperion": {"": "hyperion"},
    }
    if parts.query not in modes.get(parts.scheme, ()) or not parts.hostname or parts.path not in ("", "/"):
        raise ValueError("an instrument is sm130://HOST:PORT, sm130://HOST:PORT?mode=streamed or hyperion://HOST")
    return Instrument(modes[parts.scheme][parts.query], parts.hostname, parts.port or PORTS[parts.scheme])


def parse_scanner(source: str) -> tuple[str, int] | None:
    """Returns the host and port of an OpenIGTLink URL, and None for a file or a package's scanner."""
    if "://" not in source or DRIVERS["oct"].is_from_package(scheme_of(source)):
        return None
    parts = urlsplit(source)
    if parts.scheme != "igtl" or not parts.hostname or parts.path not in ("", "/") or parts.query:
        raise ValueError("a scanner is igtl://HOST:PORT")
    return parts.hostname, parts.port or IGTL_PORT


def is_live_camera(source: str) -> bool:
    return source.isdecimal() or source.startswith(("/dev/video", "/dev/v4l/")) or "://" in source


class PlaybackSettings(Settings):
    rate: float = Field(30.0, ge=0.1, le=240)
    """Frame rate of a folder of images, or of a video that does not state one, Hz."""
    loop: bool = False
    """Whether to restart a video or folder at its end."""


class InterrogatorSettings(Settings):
    batch: int = Field(10, ge=1, le=1000)
    """Number of samples in one message."""
    clock: Literal["host", "instrument"] = "host"
    """Source of stamps: `host` converts the instrument's time to ROS time; `instrument` is for a synchronised one."""
    timeout: float = Field(1.0, gt=0)
    """Time without a new sample after which the driver reconnects, s."""
    log_rate: float = Field(1000.0, gt=0, le=1e6)
    """Sample rate of a log that has no time column, Hz."""


class Ros2ControlSettings(Settings):
    joint_states: str = Field("/joint_states", pattern=TOPIC_NAME)
    """The joint state broadcaster's topic."""
    commands: str = Field("/forward_position_controller/commands", pattern=TOPIC_NAME)
    """The forward position controller's topic. Its `joints` must be in the robot's order."""
    joints: tuple[str, ...] = ()
    """Your names for the robot's joints, in its order. Empty means that they are the same."""
    rate: float = Field(100.0, ge=20, le=1000)
    """Highest rate at which joint samples are passed to the cell, and so of control steps, Hz."""
    watchdog: float = Field(0.05, gt=0, le=1)
    """Time without a setpoint from the controller after which the arm is told to hold still, s."""

    def names_for(self, joints: tuple[str, ...]) -> tuple[str, ...]:
        if self.joints and len(set(self.joints)) != len(joints):
            raise SettingsError(f"ros2_control.joints needs a different name for each of {', '.join(joints)}")
        return self.joints or joints


class ReplaySettings(Settings):
    bag: str = ""
    """A bag to play or evaluate in place of all devices. Its own settings become the defaults."""
    remap: tuple[str, ...] = ()
    """Topic remapping rules, such as `/camera/image:=/microscope/left/image_raw`."""
    start: float = Field(0.0, ge=0, le=1e7)
    """Time from the bag's beginning at which playback starts, s."""
    rate: float = Field(1.0, ge=0.01, le=100)
    """Playback speed, as a multiple of the recorded speed."""
    loop: bool = False
    """Whether to restart the bag at its end, until Ctrl-C."""
    player: Literal["auto", "own", "ros2"] = "auto"
    """The bag player. `auto` uses `ros2 bag play` if that is installed and can play the bag, else eyecell's `own`."""


class ViewerSettings(Settings):
    enabled: bool = False
    """Whether to serve the live viewer page on loopback."""
    port: int = Field(0, ge=0, le=65535)
    """Port of the viewer page. 0 means any free port."""


class RecorderSettings(Settings):
    topics: tuple[str, ...] = ()
    """Topics to record. Empty means all of the cell's topics except the pictures for rviz2."""
    min_free_bytes: int = Field(500_000_000, ge=0)
    """Free disk space below which the run ends, with its bag intact, bytes."""
