"""The Micron Optics Hyperion's TCP protocol, as its public API describes it. Not tested on a real instrument."""

import contextlib
import struct

import numpy as np

from eyecell.devices.link import Link, Sample
from eyecell.errors import DeviceError
from eyecell.files.gratings.peaks import by_channel

FRAME = struct.Struct("<BBHI")
"""Message header: a request's options, 0 and two lengths, or a response's status, options and two lengths."""
PEAKS = struct.Struct("<H6xQII16H")
"""Sample header: its own length, sequence number, seconds, nanoseconds, and sixteen peak counts."""
MAX_RESPONSE = 2**20


def request(command: bytes, argument: bytes = b"") -> bytes:
    return FRAME.pack(0, 0, len(command), len(argument)) + command + argument


def take_response(buffer: bytearray) -> bytes | None:
    """Removes the first response from `buffer` and returns its content, or None if it is incomplete."""
    if len(buffer) < FRAME.size:
        return None
    status, _, message_length, content_length = FRAME.unpack_from(buffer)
    if content_length > MAX_RESPONSE:
        raise DeviceError(f"the interrogator sent the length field {content_length}; the limit is {MAX_RESPONSE} bytes")
    start = FRAME.size + message_length
    if len(buffer) < start + content_length:
        return None
    message, content = bytes(buffer[FRAME.size : start]), bytes(buffer[start : start + content_length])
    del buffer[: start + content_length]
    if status:
        raise DeviceError(f"the interrogator answered with status {status}: {message[:100]!r}")
    return content


def parse_peaks(content: bytes) -> Sample:
    if len(content) < PEAKS.size:
        raise DeviceError(f"the interrogator sent a malformed sample of {len(content)} bytes")
    length, sequence, seconds, nanoseconds, *counts = PEAKS.unpack_from(content)
    if length < PEAKS.size or len(content) != length + 8 * sum(counts) or nanoseconds >= 10**9:
        raise DeviceError(f"the interrogator sent a malformed sample: {len(content)} bytes for {sum(counts)} peaks")
    wavelengths = 1e-9 * np.frombuffer(content, "<f8", offset=length)
    return Sample(sequence, seconds + nanoseconds / 1e9, by_channel(wavelengths, counts))


class Hyperion:
    """A connection to a Hyperion. Commands go to `port`, and the peaks stream from `port + 1`."""

    def __init__(self, host: str, port: int, timeout: float) -> None:
        with contextlib.ExitStack() as cleanup:
            self._commands = cleanup.enter_context(contextlib.closing(Link(host, port, timeout)))
            self._stream = cleanup.enter_context(contextlib.closing(Link(host, port + 1, timeout)))
            self._commands.send(request(b"#EnablePeakDataStreaming"))
            self._links = cleanup.pop_all()
        self._confirmed = False

    def receive(self) -> Sample | None:
        """Returns the next sample, or None if it has not fully arrived."""
        if not self._confirmed:
            self._confirmed = self._commands.read(take_response) is not None
            return None
        content = self._stream.read(take_response)
        return None if content is None else parse_peaks(content)

    def close(self) -> None:
        """Closes both links. It leaves streaming on, because other clients may be reading it."""
        self._links.close()
