"""The Micron Optics sm130's TCP protocol, as public clients describe it. Not tested on a real instrument."""

import contextlib
import struct

import numpy as np

from eyecell.devices.link import Link, Sample
from eyecell.errors import DeviceError
from eyecell.files.gratings.peaks import by_channel

COUNT_BYTES = 10
HEADER = struct.Struct("<16x4H4xIII7xBB23xI12x")
"""Fields of the 88-byte header: four peak counts, sequence, microseconds, seconds, error, buffer free, granularity."""
MAX_REPLY = 65536
TOKEN, LAST_TOKEN = b"XXXXXXXX", b"ZZZZZZZZ"
"""The end marker of each streamed frame, and that of the last frame."""


def parse_sample(reply: bytes) -> Sample:
    if len(reply) < HEADER.size:
        raise DeviceError(f"the interrogator answered {reply[:60]!r} in place of data")
    *counts, sequence, microseconds, seconds, error, _, granularity = HEADER.unpack_from(reply)
    if reply[HEADER.size + 4 * sum(counts) :] not in (b"", TOKEN) or len(reply) < HEADER.size + 4 * sum(counts):
        raise DeviceError(f"the interrogator sent a malformed sample: {len(reply)} bytes for {sum(counts)} peaks")
    if not granularity or microseconds >= 10**6:
        raise DeviceError("the interrogator sent a malformed sample: its time or its granularity is impossible")
    wavelengths = np.frombuffer(reply, "<u4", sum(counts), HEADER.size) * (1e-9 / granularity)
    return Sample(sequence, seconds + microseconds / 1e6, by_channel(wavelengths, [0] * 4 if error else counts))


def take_reply(buffer: bytearray) -> bytes | None:
    """Removes and returns the first complete reply. Clients disagree on whether its length includes a token."""
    if buffer.startswith(TOKEN):
        del buffer[: len(TOKEN)]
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
        self._link = Link(host, port, timeout)
        self._request_pending = False

    def receive(self) -> Sample | None:
        """Returns the next sample, or None if it has not fully arrived."""
        if not self._request_pending:
            self._link.send(b"#GET_DATA\n")
        reply = self._link.read(take_reply)
        self._request_pending = reply is None
        return None if reply is None else parse_sample(reply)

    def close(self) -> None:
        self._link.close()


class StreamedSm130:
    """A connection on which the instrument sends its samples without being polled."""

    def __init__(self, host: str, port: int, timeout: float) -> None:
        self._link = Link(host, port, timeout)
        self._link.send(b"#SET_STREAMING_DATA 1\n")
        self._confirmed = False

    def receive(self) -> Sample | None:
        reply = self._link.read(take_reply)
        if reply is not None and not self._confirmed and reply.lower().startswith(b"streaming"):
            self._confirmed = True
            self._link.send(b"#GET_DATA\n")  # One public client needs this to start the stream.
            return None
        return None if reply is None else parse_sample(reply)

    def close(self) -> None:
        with contextlib.suppress(DeviceError):
            self._link.send(b"#SET_STREAMING_DATA 0\n")
        self._link.close()
