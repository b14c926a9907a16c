"""Base of the interrogator emulators: a server on loopback, with a buffer of samples for each client."""

import contextlib
import socketserver
import threading
from collections import deque
from collections.abc import Iterator

import numpy as np

from eyecell.errors import DeviceError
from eyecell.files.tool import ZONES, Gratings
from eyecell.geometry.spatial import Array
from eyecell.signals import Wavelengths

BUFFER_SAMPLES = 60_000


class LoopbackServer(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = True

    def __init__(self, port: int, handler: type[socketserver.BaseRequestHandler]) -> None:
        try:
            super().__init__(("127.0.0.1", port), handler)
        except OSError as error:
            raise DeviceError(f"the emulator cannot listen on port {port}: {error.strerror}") from None
        self.port: int = self.server_address[1]
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class Emulator(LoopbackServer):
    """Serves the wavelengths that its owner feeds it. A subclass packs them as its instrument does."""

    def __init__(self, gratings: Gratings, port: int, handler: type[socketserver.BaseRequestHandler]) -> None:
        self.buffers: dict[object, deque[bytes]] = {}
        """The packed samples that wait for each connected client."""
        self.changed = threading.Condition()
        self.closed = False
        self._channels, self._sequence = np.repeat(gratings.channels, ZONES), 0
        super().__init__(port, handler)

    def feed(self, batch: Wavelengths) -> None:
        """Adds the batch to every client's buffer. A NaN wavelength is sent as a missing peak."""
        samples = []
        for stamp, values in zip(batch.stamps.tolist(), batch.values, strict=True):
            found = np.isfinite(values)
            channels, peaks, self._sequence = self._channels[found], values[found], self._sequence + 1
            counts = np.bincount(channels, minlength=17)[1:].tolist()
            samples.append(self.pack(self._sequence, stamp, counts, peaks[np.lexsort((peaks, channels))]))
        with self.changed:
            for buffer in self.buffers.values():
                buffer.extend(samples)
            self.changed.notify_all()

    def pack(self, sequence: int, stamp: float, counts: list[int], peaks: Array) -> bytes:
        raise NotImplementedError

    @contextlib.contextmanager
    def buffer_for(self, connection: object) -> Iterator[deque[bytes]]:
        """Provides a client's buffer for a `with` block. The block ends quietly if the client disconnects."""
        with self.changed:
            buffer = self.buffers[connection] = deque(maxlen=BUFFER_SAMPLES)
        try:
            with contextlib.suppress(OSError):
                yield buffer
        finally:
            with self.changed:
                del self.buffers[connection]

    def drain(self, buffer: deque[bytes]) -> list[bytes]:
        """Removes and returns all samples in `buffer`. If it is empty, waits briefly for some."""
        with self.changed:
            self.changed.wait_for(lambda: buffer or self.closed, 0.05)
            return [buffer.popleft() for _ in range(len(buffer))]

    def close(self) -> None:
        with self.changed:
            self.closed = True
            self.changed.notify_all()
        super().close()
