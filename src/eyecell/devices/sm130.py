"""The Micron Optics sm130's TCP protocol, as public clients describe it. It has not met a real instrument."""

import socket
import struct
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from eyecell.errors import DeviceError
from eyecell.geometry.spatial import Array

COUNT_BYTES = 10
HEADER = struct.Struct("<16x4H4xIII7xBB23xI12x")
"""Of its 88 bytes: four peak counts, sequence number, microseconds, seconds, error, buffer free, granularity."""
MAX_REPLY = 65536
POLL = 0.1
"""Longest wait in one call to `receive`, s."""


@dataclass(frozen=True)
class Sample:
    sequence: int
    time: float
    """On the instrument's clock, s."""
    peaks: list[Array]
    """For each of the four channels, in m. All are empty when the instrument reports an error."""


def parse_sample(reply: bytes) -> Sample:
    if len(reply) < HEADER.size:
        raise DeviceError(f"the interrogator answered {reply[:60]!r} in place of data")
    *counts, sequence, microseconds, seconds, error, _, granularity = HEADER.unpack_from(reply)
    if len(reply) != HEADER.size + 4 * sum(counts) or not granularity:
        raise DeviceError(f"the interrogator sent a malformed sample: {len(reply)} bytes for {sum(counts)} peaks")
    wavelengths = np.frombuffer(reply, "<u4", offset=HEADER.size) * (1e-9 / granularity)
    bounds = [0] * 5 if error else [0, *accumulate(counts)]
    return Sample(sequence, seconds + microseconds / 1e6, [wavelengths[a:b] for a, b in pairwise(bounds)])


def take_reply(buffer: bytearray) -> bytes | None:
    """Remove the first reply from `buffer`, if all of it is there."""
    if len(buffer) < COUNT_BYTES:
        return None
    count = bytes(buffer[:COUNT_BYTES])
    if not count.strip().isdigit() or int(count) > MAX_REPLY:
        raise DeviceError(f"the interrogator sent the length field {count!r}; a reply is at most {MAX_REPLY} bytes")
    end = COUNT_BYTES + int(count)
    if len(buffer) < end:
        return None
    reply = bytes(buffer[COUNT_BYTES:end])
    del buffer[:end]
    return reply


class Sm130:
    """Polls `#GET_DATA`, which reads this connection's buffer, so that a late poll loses no sample."""

    def __init__(self, host: str, port: int, timeout: float) -> None:
        self._address = f"{host}:{port}"
        try:
            self._socket = socket.create_connection((host, port), timeout)
        except (OSError, UnicodeError) as error:
            raise DeviceError(f"cannot reach the interrogator at {self._address}: {_cause(error)}") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(POLL)
        self._buffer = bytearray()
        self._asked = False

    def receive(self) -> Sample | None:
        """The next sample, or None if it is not all here yet."""
        try:
            if not self._asked:
                self._socket.sendall(b"#GET_DATA\n")
                self._asked = True
            if (reply := take_reply(self._buffer)) is None:
                if not (chunk := self._socket.recv(MAX_REPLY)):
                    raise DeviceError(f"the interrogator at {self._address} closed the connection")
                self._buffer += chunk
                reply = take_reply(self._buffer)
        except TimeoutError:
            return None
        except OSError as error:
            raise DeviceError(f"lost the interrogator at {self._address}: {_cause(error)}") from None
        if reply is None:
            return None
        self._asked = False
        return parse_sample(reply)

    def close(self) -> None:
        self._socket.close()


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
