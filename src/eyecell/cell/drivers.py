"""Opens a live device by the scheme of its URL."""

from collections.abc import Callable
from typing import Any, Protocol, cast

from eyecell.cell.settings import CellSettings
from eyecell.devices.camera import CameraDriver
from eyecell.devices.interrogator import InterrogatorDriver
from eyecell.devices.scanner import ScannerDriver
from eyecell.devices.settings import Instrument, parse_instrument, parse_scanner, scheme_of
from eyecell.files.tool import load_tool
from eyecell.registry import DRIVERS

Clock = Callable[[], float]


class Driver(Protocol):
    problem: str
    """Why no readings come, for /diagnostics. It is empty while they do."""

    def poll(self) -> Any:
        """Waits briefly, and returns a stamped image, an OctVolume or Wavelengths; or None."""

    def close(self) -> None: ...


def open_driver(device: str, url: str, settings: CellSettings, now: Clock) -> Driver:
    """Returns the driver of a `camera`, `oct` or `fbg`. OpenCV gets any camera that no package claims."""
    if device == "camera" and scheme_of(url) not in DRIVERS[device]:
        return CameraDriver(url, now)
    return DRIVERS[device].load(scheme_of(url))(url, settings, now)


def open_scanner(url: str, settings: CellSettings, now: Clock) -> Driver:
    return ScannerDriver(settings.oct_scanner, cast(tuple[str, int], parse_scanner(url)), now)


def open_interrogator(url: str, settings: CellSettings, now: Clock) -> Driver:
    instrument = cast(Instrument, parse_instrument(url))
    return InterrogatorDriver(settings.fbg_interrogator, load_tool(settings.tool).fbg, instrument, now)
