"""Adapts rosbags' MCAP writer to hours of raw images: it copies no message, and keeps no index in memory."""

import io
import os
import struct
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection
from rosbags.rosbag2.storage_mcap import McapWriter

CHUNK_BYTES = 2**20
MESSAGE, CHUNK, MESSAGE_INDEX = 5, 6, 7
RECORD = struct.Struct("<BQ")
MESSAGE_HEAD = struct.Struct("<BQHIQQ")
CHUNK_HEAD = struct.Struct("<BQQQQIIQ")
MOST_BUFFERS = 1024
"""The most buffers that one call of `os.writev` accepts."""


class ChunkWriter(McapWriter):
    """Writes uncompressed chunks. After `close_chunk` returns, the chunk is in the file even if the process crashes."""

    def __init__(self, path: Path, compression: Any) -> None:
        super().__init__(path, compression)
        self.chunks = _ChunkIndexFile(path)  # type: ignore[assignment]
        self._parts: list[Any] = []
        self._size = 0
        self._entries: dict[int, list[int]] = defaultdict(list)

    def write(self, connection: Connection, timestamp: int, data: bytes | memoryview) -> None:
        if self.chunk.bio.tell():  # The base class has written a new topic's description there.
            self._parts.append(self.chunk.bio.getvalue())
            self._size, self.chunk.bio = self._size + len(self._parts[-1]), io.BytesIO()
        self.channel_stats[connection.id] += 1
        self._entries[connection.id] += timestamp, self._size
        length = MESSAGE_HEAD.size - RECORD.size + len(data)
        self._parts += MESSAGE_HEAD.pack(MESSAGE, length, connection.id, 0, timestamp, timestamp), data
        self._size += RECORD.size + length
        if self._size > CHUNK_BYTES:
            self.close_chunk()

    def close_chunk(self) -> None:
        """Writes the chunk and a message index for each topic, and stores the chunk's entry for the summary."""
        parts, size, entries = self._parts, self._size, self._entries
        self._parts, self._size, self._entries = [], 0, defaultdict(list)
        if not entries:
            return
        times = [time for pairs in entries.values() for time in pairs[::2]]
        first, last = min(times), max(times)
        self.message_start_time = min(first, self.message_start_time)
        self.message_end_time = max(last, self.message_end_time)
        start, length = self.bio.tell(), CHUNK_HEAD.size + size
        indexes, offsets = b"", b""
        for channel, pairs in entries.items():
            offsets += struct.pack("<HQ", channel, start + length + len(indexes))
            body = struct.pack(f"<HI{len(pairs)}Q", channel, 8 * len(pairs), *pairs)
            indexes += RECORD.pack(MESSAGE_INDEX, len(body)) + body
        self._write_out([CHUNK_HEAD.pack(CHUNK, length - RECORD.size, first, last, size, 0, 0, size), *parts, indexes])
        entry = struct.pack("<4QI", first, last, start, length, len(offsets)) + offsets
        self.chunks.append(entry + struct.pack("<QIQQ", len(indexes), 0, size, size))  # type: ignore[arg-type]

    def close(self, version: int, metadata: str) -> None:
        self.close_chunk()
        super().close(version, metadata)

    def _write_out(self, parts: list[Any]) -> None:
        self.bio.flush()
        for first in range(0, len(parts), MOST_BUFFERS):
            batch = parts[first : first + MOST_BUFFERS]
            if (written := os.writev(self.bio.fileno(), batch)) < sum(map(len, batch)):
                self.bio.write(b"".join(batch)[written:])  # This raises the error that stopped `writev`.
                self.bio.flush()
        self.bio.seek(0, io.SEEK_END)


class _ChunkIndexFile:
    """Keeps the chunks' entries in a temporary file beside the bag, until the summary is written."""

    def __init__(self, folder: Path) -> None:
        self._file, self._count = tempfile.TemporaryFile(dir=folder), 0  # noqa: SIM115

    def __len__(self) -> int:
        return self._count

    def append(self, entry: bytes) -> None:
        self._file.write(len(entry).to_bytes(4, "little") + entry)
        self._count += 1

    def __iter__(self) -> Iterator[io.BytesIO]:
        with self._file as file:
            file.seek(0)
            while length := int.from_bytes(file.read(4), "little"):
                entry = io.BytesIO()
                entry.write(file.read(length))
                yield entry
