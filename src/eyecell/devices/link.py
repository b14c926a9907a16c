"""A TCP connection to an instrument, and the sample type that all interrogator protocols return."""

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
    """Time of the sample on the instrument's clock, s."""
    peaks: list[Array]
    """Peak wavelengths of each channel, m. All are empty when the instrument reports an error."""


class Link:
    """A buffered TCP connection. Every failure raises a DeviceError that names the instrument."""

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
        """Returns the next message, or None if it is incomplete. `take` removes a whole message from the buffer."""
        if (message := take(self._buffer)) is not None:
            return message
        try:
            chunk = self._socket.recv(2**18)
        except TimeoutError:
            return None
        except OSError as error:
            raise DeviceError(f"lost {self._name}: {_cause(error)}") from None
        if not chunk:
            when = " in the middle of a message" if self._buffer else ""
            raise DeviceError(f"{self._name} closed the connection{when}")
        self._buffer += chunk
        return take(self._buffer)

    def close(self) -> None:
        self._socket.close()


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
