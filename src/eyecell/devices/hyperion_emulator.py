"""Two servers on loopback that answer like a Hyperion: its commands on one port, and its peaks on the next."""

import contextlib
import socketserver

from eyecell.devices.emulator import Emulator, LoopbackServer
from eyecell.devices.hyperion import FRAME, PEAKS
from eyecell.files.tool import Gratings
from eyecell.geometry.spatial import Array

MAX_REQUEST = 4096
ANSWERS = {
    b"#enablepeakdatastreaming": b"",
    b"#disablepeakdatastreaming": b"",
    b"#isready": b"\x01",
    b"#getinstrumentname": b"eyecell Hyperion emulator",
    b"#getdutchannelcount": (16).to_bytes(4, "little"),
}
"""The response to each known command. The emulator streams without being asked, as the vendor's API expects."""


class HyperionEmulator(Emulator):
    """Serves commands on `port`, and peaks on `port + 1`."""

    def __init__(self, gratings: Gratings, port: int) -> None:
        with contextlib.ExitStack() as cleanup:
            self._commands = cleanup.enter_context(contextlib.closing(LoopbackServer(port, _Commands)))
            super().__init__(gratings, port + 1, _Stream)
            cleanup.pop_all()
        self.port = port

    def pack(self, sequence: int, stamp: float, counts: list[int], peaks: Array) -> bytes:
        seconds = int(stamp)
        carry, nanoseconds = divmod(round((stamp - seconds) * 1e9), 10**9)
        header = PEAKS.pack(PEAKS.size, sequence, seconds + carry, nanoseconds, *counts)
        content = header + (1e9 * peaks).astype("<f8").tobytes()
        return FRAME.pack(0, 0, 0, len(content)) + content

    def close(self) -> None:
        self._commands.close()
        super().close()


class _Commands(socketserver.StreamRequestHandler):
    def handle(self) -> None:
        with contextlib.suppress(OSError):
            while len(header := self.rfile.read(FRAME.size)) == FRAME.size:
                options, _, command_length, argument_length = FRAME.unpack(header)
                if command_length + argument_length > MAX_REQUEST:
                    return
                content = ANSWERS.get(self.rfile.read(command_length + argument_length)[:command_length].lower())
                message, answer = (b"Invalid command", b"") if content is None else (b"", content)
                self.wfile.write(FRAME.pack(content is None, options, len(message), len(answer)) + message + answer)


class _Stream(socketserver.StreamRequestHandler):
    server: HyperionEmulator
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with self.server.buffer_for(self) as buffer:
            while not self.server.closed:
                self.wfile.write(b"".join(self.server.drain(buffer)))
