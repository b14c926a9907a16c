"""A server on loopback that answers like an sm130, with wavelengths that its owner feeds it."""

import contextlib
import socketserver
import threading
from collections import deque

import numpy as np

from eyecell.devices.sm130 import COUNT_BYTES, HEADER
from eyecell.errors import DeviceError
from eyecell.signals import Wavelengths
from eyecell.tool import ZONES, Gratings

GRANULARITY = 1_000_000
BUFFER_SAMPLES = 60_000
MAX_COMMAND = 256


class Sm130Emulator(socketserver.ThreadingTCPServer):
    """Knows `#IDN?`, `#GET_DATA`, `#GET_UNBUFFERED_DATA`, `#GET_BUFFER_COUNT` and `#FLUSH_BUFFER`."""

    daemon_threads = True
    allow_reuse_address = True

    def __init__(self, gratings: Gratings, port: int = 0) -> None:
        try:
            super().__init__(("127.0.0.1", port), _Connection)
        except OSError as error:
            raise DeviceError(f"the sm130 emulator cannot listen on port {port}: {error.strerror}") from None
        self.port: int = self.server_address[1]
        self.buffers: dict[object, deque[bytes]] = {}
        """One for each connection."""
        self.changed = threading.Condition()
        self.closed = False
        self._channels = np.repeat(gratings.channels, ZONES)
        self._sequence = 0
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def feed(self, batch: Wavelengths) -> None:
        """A NaN wavelength is a lost peak."""
        samples = [self._pack(stamp, values) for stamp, values in zip(batch.stamps.tolist(), batch.values, strict=True)]
        with self.changed:
            for buffer in self.buffers.values():
                buffer.extend(samples)
            self.changed.notify_all()

    def close(self) -> None:
        with self.changed:
            self.closed = True
            self.changed.notify_all()
        self.shutdown()
        self.server_close()

    def _pack(self, stamp: float, values: np.ndarray) -> bytes:
        found = np.isfinite(values)
        channels, peaks = self._channels[found], np.rint(values[found] * 1e9 * GRANULARITY).astype("<u4")
        counts = np.bincount(channels, minlength=5)[1:]
        seconds, microseconds = divmod(round(stamp * 1e6), 10**6)
        self._sequence = (self._sequence + 1) % 2**32
        header = HEADER.pack(*counts, self._sequence, microseconds, seconds, 0, 100, GRANULARITY)
        return header + peaks[np.lexsort((peaks, channels))].tobytes()


class _Connection(socketserver.StreamRequestHandler):
    server: Sm130Emulator
    disable_nagle_algorithm = True

    def handle(self) -> None:
        buffer: deque[bytes] = deque(maxlen=BUFFER_SAMPLES)
        with self.server.changed:
            self.server.buffers[self] = buffer
        with contextlib.suppress(OSError):
            while (line := self.rfile.readline(MAX_COMMAND)) and (reply := self._answer(line.strip(), buffer)):
                self.wfile.write(b"%0*d%s" % (COUNT_BYTES, len(reply), reply))
        with self.server.changed:
            del self.server.buffers[self]

    def _answer(self, command: bytes, buffer: deque[bytes]) -> bytes:
        """Empty once the emulator has closed."""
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
            replies = {b"#IDN?": b"eyecell sm130 emulator\n", b"#GET_BUFFER_COUNT": b"%d\n" % len(buffer)}
            return replies.get(command, b"!Invalid command or argument\n")
