"""Settings of the device drivers and of the recorder."""

from typing import Literal, NamedTuple
from urllib.parse import urlsplit

from pydantic import Field, field_validator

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
    """Each is also a launch argument. `external` means that a node of your own publishes the topic."""

    camera: str = Field("sim", min_length=1)
    """`sim`, `external`, a device (`0`, `/dev/video0`), a stream's URL, a video or a folder of images."""
    right_camera: str = ""
    """The other half of a stereo pair, where `camera` is a device, a stream, a video or a folder."""
    stereo: Literal["off", "detector", "sim"] = "off"
    """Who gives /microscope/tip: `detector` from the pair of images, `sim` with the paper's noise, or `off`."""
    oct: str = Field("sim", min_length=1)
    """`sim`, `external`, `igtl://HOST:PORT`, a volume's file, or a folder of volumes or of B-scans."""
    fbg: str = Field("sim", min_length=1)
    """`sim`, `external`, an instrument's URL, a log, `emulator`, `emulator-streamed` or `emulator-hyperion`."""
    arm: Literal["sim", "ros2_control"] = "sim"
    """`sim`, or `ros2_control` for a real arm, with which the cell runs on the wall clock."""
    reject_frozen: bool = False
    """A reading that repeats the last one exactly counts as none. In a procedure it always does, but for files."""

    @field_validator("fbg")
    @classmethod
    def _is_an_interrogator(cls, value: str) -> str:
        parse_instrument(value)
        return value

    @field_validator("oct")
    @classmethod
    def _is_a_scanner(cls, value: str) -> str:
        parse_scanner(value)
        return value

    @property
    def scanner_address(self) -> tuple[str, int] | None:
        return parse_scanner(self.oct)

    @property
    def has_oct_files(self) -> bool:
        return self.oct not in ("sim", "external") and not scheme_of(self.oct)

    @property
    def has_camera_driver(self) -> bool:
        """`camera` is a source for microscope_camera to open."""
        return self.camera not in ("sim", "external")

    @property
    def played(self) -> list[str]:
        """Those of `camera` and `oct` that are played from files."""
        has_footage = self.has_camera_driver and not is_live_camera(self.camera)
        return [name for name, from_files in (("camera", has_footage), ("oct", self.has_oct_files)) if from_files]

    @property
    def simulated_sensors(self) -> list[str]:
        return [name for name in ("camera", "oct", "fbg", "stereo") if getattr(self, name) in ("sim", *EMULATORS)]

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
    log_rate: float = Field(1000.0, gt=0, le=1e6)
    """Samples a second of a log that has no times."""


class Ros2ControlSettings(Settings):
    joint_states: str = Field("/joint_states", pattern=TOPIC_NAME)
    """The joint state broadcaster's topic."""
    commands: str = Field("/forward_position_controller/commands", pattern=TOPIC_NAME)
    """The forward position controller's topic. Its `joints` must be in the robot's order."""
    joints: tuple[str, ...] = ()
    """Your names for the robot's joints, in its order. Empty means that they are the same."""
    rate: float = Field(100.0, ge=20, le=1000)
    """Joint samples a second that go on to the cell, and so control steps, at most."""
    watchdog: float = Field(0.05, gt=0, le=1)
    """Silence of the controller after which the arm is told to hold still, s."""

    def names_for(self, joints: tuple[str, ...]) -> tuple[str, ...]:
        if self.joints and len(set(self.joints)) != len(joints):
            raise SettingsError(f"ros2_control.joints needs a different name for each of {', '.join(joints)}")
        return self.joints or joints


class ReplaySettings(Settings):
    bag: str = ""
    """A bag to play or evaluate in place of all devices. Its own settings become the defaults."""
    remap: tuple[str, ...] = ()
    """Rules such as `/camera/image:=/microscope/left/image_raw`."""
    start: float = Field(0.0, ge=0, le=1e7)
    """From the bag's beginning, s."""
    rate: float = Field(1.0, ge=0.01, le=100)
    """Of the recorded speed."""
    loop: bool = False
    """Play the bag again at its end, until Ctrl-C."""
    player: Literal["auto", "own", "ros2"] = "auto"
    """`auto` takes `ros2 bag play` if that is installed and can play the bag."""


class ViewerSettings(Settings):
    enabled: bool = False
    """Serve a live page on loopback."""
    port: int = Field(0, ge=0, le=65535)
    """0 means any free one."""


class RecorderSettings(Settings):
    topics: tuple[str, ...] = ()
    """What to record. Empty means all of the cell's topics but the pictures for rviz2."""
    min_free_bytes: int = Field(500_000_000, ge=0)
    """The run ends, with its bag intact, when the disk has less than this free."""
