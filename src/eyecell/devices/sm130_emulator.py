"""A server on loopback that answers like an sm130."""

import select
import socketserver
from collections import deque

import numpy as np

from eyecell.devices.emulator import Emulator
from eyecell.devices.sm130 import COUNT_BYTES, HEADER, LAST_TOKEN, TOKEN
from eyecell.errors import DeviceError
from eyecell.files.tool import Gratings
from eyecell.geometry.spatial import Array

GRANULARITY = 1_000_000
MAX_COMMAND = 256
START, STOP = b"#SET_STREAMING_DATA 1", b"#SET_STREAMING_DATA 0"


class Sm130Emulator(Emulator):
    """Answers `#IDN?`, `#GET_DATA`, `#GET_UNBUFFERED_DATA`, `#SET_STREAMING_DATA` and the two buffer commands."""

    def __init__(self, gratings: Gratings, port: int = 0) -> None:
        if max(gratings.channels) > 4:
            raise DeviceError(f"the tool uses channel {max(gratings.channels)}, but an sm130 has four")
        super().__init__(gratings, port, _Connection)

    def pack(self, sequence: int, stamp: float, counts: list[int], peaks: Array) -> bytes:
        seconds, microseconds = divmod(round(stamp * 1e6), 10**6)
        header = HEADER.pack(*counts[:4], sequence % 2**32, microseconds, seconds, 0, 100, GRANULARITY)
        return header + np.rint(peaks * 1e9 * GRANULARITY).astype("<u4").tobytes()


class _Connection(socketserver.StreamRequestHandler):
    server: Sm130Emulator
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with self.server.buffer_for(self) as buffer:
            while (line := self.rfile.readline(MAX_COMMAND)) and (reply := self._answer(line.strip(), buffer)):
                self._send([reply])
                if line.strip() == START:
                    self._stream(buffer)

    def _stream(self, buffer: deque[bytes]) -> None:
        """Sends samples until the client stops the stream or disconnects. Other commands get no answer meanwhile."""
        while not self.server.closed:
            self._send([sample + TOKEN for sample in self.server.drain(buffer)])
            readable = select.select([self.connection], [], [], 0)[0]
            if readable and self.rfile.readline(MAX_COMMAND).strip() in (STOP, b""):
                self._send([b"Streaming data disabled.\n" + LAST_TOKEN])
                return

    def _send(self, replies: list[bytes]) -> None:
        self.wfile.write(b"".join(b"%0*d%s" % (COUNT_BYTES, len(reply), reply) for reply in replies))

    def _answer(self, command: bytes, buffer: deque[bytes]) -> bytes:
        """Returns the reply to a command. It is empty once the emulator has closed."""
        with self.server.changed:
            if command in (b"#GET_DATA", b"#GET_UNBUFFERED_DATA"):
                self.server.changed.wait_for(lambda: buffer or self.server.closed)
                if self.server.closed:
                    return b""
                if command == b"#GET_DATA":
                    return buffer.popleft()
                newest = buffer.pop()
                buffer.clear()
                return newest
            if command == b"#FLUSH_BUFFER":
                buffer.clear()
                return b"Buffer flushed.\n"
            replies = {
                b"#IDN?": b"eyecell sm130 emulator\n",
                b"#GET_BUFFER_COUNT": b"%d\n" % len(buffer),
                START: b"Streaming data enabled.\n",
                STOP: b"Streaming data disabled.\n",
            }
            return replies.get(command, b"!Invalid command or argument\n")
