"""A TCP link to an instrument, and the sample that every interrogator's protocol is read into."""

import socket
from collections.abc import Callable
from dataclasses import dataclass

from eyecell.errors import DeviceError
from eyecell.geometry.spatial import Array

POLL = 0.1
"""Longest wait in one call to `read`, s."""


@dataclass(frozen=True)
class Sample:
    sequence: int
    time: float
    """On the instrument's clock, s."""
    peaks: list[Array]
    """For each channel, in m. All are empty when the instrument reports an error."""


class Link:
    """Every failure is a DeviceError that names the instrument."""

    def __init__(self, host: str, port: int, timeout: float, noun: str = "interrogator") -> None:
        self._name = f"the {noun} at {host}:{port}"
        try:
            self._socket = socket.create_connection((host, port), timeout)
        except (OSError, UnicodeError, OverflowError) as error:
            raise DeviceError(f"cannot reach {self._name}: {_cause(error)}") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(POLL)
        self._buffer = bytearray()

    def send(self, data: bytes) -> None:
        try:
            self._socket.sendall(data)
        except OSError as error:
            raise DeviceError(f"lost {self._name}: {_cause(error)}") from None

    def read(self, take: Callable[[bytearray], bytes | None]) -> bytes | None:
        """The next message, or None if it is not all here yet. `take` removes a whole one from the buffer."""
        if (message := take(self._buffer)) is not None:
            return message
        try:
            chunk = self._socket.recv(2**18)
        except TimeoutError:
            return None
        except OSError as error:
            raise DeviceError(f"lost {self._name}: {_cause(error)}") from None
        if not chunk:
            raise DeviceError(
                f"{self._name} closed the connection" + (" in the middle of a message" if self._buffer else "")
            )
        self._buffer += chunk
        return take(self._buffer)

    def close(self) -> None:
        self._socket.close()


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
