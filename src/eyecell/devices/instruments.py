"""Opens an interrogator, or its emulator, by the kind that its address names."""

import socket

from eyecell.devices.emulator import Emulator
from eyecell.devices.hyperion import Hyperion
from eyecell.devices.hyperion_emulator import HyperionEmulator
from eyecell.devices.settings import Instrument
from eyecell.devices.sm130 import Sm130, StreamedSm130
from eyecell.devices.sm130_emulator import Sm130Emulator
from eyecell.files.tool import Gratings

Connection = Sm130 | StreamedSm130 | Hyperion


def connect(instrument: Instrument, timeout: float) -> Connection:
    kinds: dict[str, type[Connection]] = {"sm130": Sm130, "sm130-streamed": StreamedSm130, "hyperion": Hyperion}
    return kinds[instrument.kind](instrument.host, instrument.port, timeout)


def start_emulator(kind: str, gratings: Gratings, port: int) -> Emulator:
    return HyperionEmulator(gratings, port) if kind == "hyperion" else Sm130Emulator(gratings, port)


def free_port() -> int:
    """Returns a free loopback port whose next port is free too, as a Hyperion needs."""
    while True:
        with socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", 0))
            port = first.getsockname()[1]
            try:
                second.bind(("127.0.0.1", port + 1))
            except (OSError, OverflowError):
                continue
            return port
