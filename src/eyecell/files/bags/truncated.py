"""Reads truncated bag files, which have lost their index, from the start to the last complete record."""

import bz2
import contextlib
import io
import sqlite3
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame
import zstandard
from rosbags.typesys.msg import normalize_msgtype

MCAP_MAGIC, ROS1_MAGIC = b"\x89MCAP0\r\n", b"#ROSBAG V2.0\n"
MAX_RECORD = 2**30


class Channel(NamedTuple):
    topic: str
    type: str
    definition: str
    """The message definition, or "" if the file has none."""


Record = tuple[Channel, int, bytes]
"""A message's channel, its bag time in nanoseconds, and its serialised data."""

UNPACK: dict[str, Callable[[bytes], bytes]] = {
    "": bytes,
    "none": bytes,
    "zstd": lambda data: zstandard.ZstdDecompressor().stream_reader(data).read(MAX_RECORD),
    "lz4": lambda data: lz4.frame.LZ4FrameDecompressor().decompress(data, MAX_RECORD),
    "bz2": lambda data: bz2.BZ2Decompressor().decompress(data, MAX_RECORD),
}
"""The decompressor for each compression name. Each returns as much as it can of truncated data."""
DAMAGE = (EOFError, KeyError, ValueError, RuntimeError, OSError, struct.error, sqlite3.Error, zstandard.ZstdError)


def read_truncated(path: Path) -> Iterator[Record]:
    """Yields the file's records, and stops silently at the first incomplete one."""
    with contextlib.suppress(*DAMAGE), path.open("rb") as file:
        if path.suffix == ".db3":
            yield from _read_sqlite(path)
        elif file.read(len(magic := MCAP_MAGIC if path.suffix == ".mcap" else ROS1_MAGIC)) == magic:
            yield from _read_mcap(file, {}, {}) if path.suffix == ".mcap" else _read_ros1(file, {})


def _read(file: BinaryIO, size: int, whole: bool = True) -> bytes:
    """Reads `size` bytes. It checks the file's size first, so that a damaged length cannot allocate much memory."""
    here = file.tell()
    remaining = file.seek(0, io.SEEK_END) - file.seek(here)
    if size > MAX_RECORD or (whole and size > remaining):
        raise EOFError
    return file.read(min(size, remaining))


def _read_int(file: BinaryIO, size: int) -> int:
    return int.from_bytes(_read(file, size), "little")


def _read_str(file: BinaryIO) -> str:
    return _read(file, _read_int(file, 4)).decode()


def _read_mcap(
    file: BinaryIO, schemas: dict[int, tuple[str, str]], channels: dict[int, Channel], nested: bool = False
) -> Iterator[Record]:
    schema, channel, message, chunk = b"\x03", b"\x04", b"\x05", b"\x06"
    while kind := file.read(1).strip(b"\0"):  # A power cut can leave zeros.
        body = io.BytesIO(_read(file, _read_int(file, 8), whole=kind != chunk))
        if kind == schema:
            number, name, encoding, definition = _read_int(body, 2), _read_str(body), _read_str(body), _read_str(body)
            schemas[number] = name, definition if encoding == "ros2msg" else ""
        elif kind == channel:
            number, type_and_definition = _read_int(body, 2), schemas.get(_read_int(body, 2), ("", ""))
            channels[number] = Channel(_read_str(body), *type_and_definition)
        elif kind == message:
            number, _, time, _ = struct.unpack("<HIQQ", body.read(22))
            yield channels[number], time, body.read()
        elif kind == chunk and not nested:
            body.seek(28)
            unpack, _ = UNPACK[_read_str(body)], _read_int(body, 8)
            yield from _read_mcap(io.BytesIO(unpack(body.read())), schemas, channels, nested=True)


def _read_ros1(file: BinaryIO, channels: dict[bytes, Channel], nested: bool = False) -> Iterator[Record]:
    message, chunk, connection = b"\x02", b"\x05", b"\x07"
    while size := file.read(4):
        header = _parse_fields(_read(file, int.from_bytes(size, "little")))
        data_size = _read_int(file, 4)
        # rosbag writes a chunk's size only when the chunk is complete.
        data = _read(file, data_size or MAX_RECORD, False) if header["op"] == chunk else _read(file, data_size)
        if header["op"] == connection:
            kind, definition = (_parse_fields(data)[name].decode() for name in ("type", "message_definition"))
            topic = "/" + header["topic"].decode().lstrip("/")
            channels[header["conn"]] = Channel(topic, normalize_msgtype(kind), definition)
        elif header["op"] == message:
            seconds, nanoseconds = struct.unpack("<II", header["time"])
            yield channels[header["conn"]], seconds * 10**9 + nanoseconds, data
        elif header["op"] == chunk and not nested:
            yield from _read_ros1(io.BytesIO(UNPACK[header["compression"].decode()](data)), channels, nested=True)


def _parse_fields(data: bytes) -> dict[str, bytes]:
    stream, fields = io.BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = _read(stream, _read_int(stream, 4)).partition(b"=")
        fields[name.decode()] = value
    return fields


def _read_sqlite(path: Path) -> Iterator[Record]:
    with contextlib.closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # Otherwise SQLite rejects a truncated file.
        topics = database.execute("SELECT id, name, type FROM topics")
        channels = {number: Channel(name, kind, "") for number, name, kind in topics}
        last, query = -1, "SELECT id, topic_id, timestamp, data FROM messages WHERE id > ? ORDER BY id LIMIT 1"
        # One row at a time, because a cursor reads ahead and would lose the last good one.
        while row := database.execute(query, (last,)).fetchone():
            last = row[0]
            yield channels[row[1]], row[2], row[3]
