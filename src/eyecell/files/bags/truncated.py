"""Reads bag files that have lost their end, and with it their index, from the front and as far as they go."""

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
    """Empty if the file has none."""


Record = tuple[Channel, int, bytes]
"""With the bag's time in nanoseconds."""

UNPACK: dict[str, Callable[[bytes], bytes]] = {
    "": bytes,
    "none": bytes,
    "zstd": lambda data: zstandard.ZstdDecompressor().stream_reader(data).read(MAX_RECORD),
    "lz4": lambda data: lz4.frame.LZ4FrameDecompressor().decompress(data, MAX_RECORD),
    "bz2": lambda data: bz2.BZ2Decompressor().decompress(data, MAX_RECORD),
}
"""Each gives what it can of data that is cut short."""
DAMAGE = (EOFError, KeyError, ValueError, RuntimeError, OSError, struct.error, sqlite3.Error, zstandard.ZstdError)


def read_cut(path: Path) -> Iterator[Record]:
    """It ends without a word at the first record that is not whole."""
    with contextlib.suppress(*DAMAGE), path.open("rb") as file:
        if path.suffix == ".db3":
            yield from _sqlite(path)
        elif file.read(len(magic := MCAP_MAGIC if path.suffix == ".mcap" else ROS1_MAGIC)) == magic:
            yield from _mcap(file, {}, {}) if path.suffix == ".mcap" else _ros1(file, {})


def _take(file: BinaryIO, size: int, whole: bool = True) -> bytes:
    """A damaged length must not be allocated, so it is first held against what is left."""
    here = file.tell()
    left = file.seek(0, io.SEEK_END) - file.seek(here)
    if size > MAX_RECORD or (whole and size > left):
        raise EOFError
    return file.read(min(size, left))


def _number(file: BinaryIO, size: int) -> int:
    return int.from_bytes(_take(file, size), "little")


def _text(file: BinaryIO) -> str:
    return _take(file, _number(file, 4)).decode()


def _mcap(
    file: BinaryIO, schemas: dict[int, tuple[str, str]], channels: dict[int, Channel], nested: bool = False
) -> Iterator[Record]:
    schema, channel, message, chunk = b"\x03", b"\x04", b"\x05", b"\x06"
    while kind := file.read(1).strip(b"\0"):  # A power cut can leave zeros.
        body = io.BytesIO(_take(file, _number(file, 8), whole=kind != chunk))
        if kind == schema:
            number, name, encoding, definition = _number(body, 2), _text(body), _text(body), _text(body)
            schemas[number] = name, definition if encoding == "ros2msg" else ""
        elif kind == channel:
            number, described, topic = _number(body, 2), schemas.get(_number(body, 2), ("", "")), _text(body)
            channels[number] = Channel(topic, *described)
        elif kind == message:
            number, _, time, _ = struct.unpack("<HIQQ", body.read(22))
            yield channels[number], time, body.read()
        elif kind == chunk and not nested:
            body.seek(28)
            unpack, _ = UNPACK[_text(body)], _number(body, 8)
            yield from _mcap(io.BytesIO(unpack(body.read())), schemas, channels, nested=True)


def _ros1(file: BinaryIO, channels: dict[bytes, Channel], nested: bool = False) -> Iterator[Record]:
    message, chunk, connection = b"\x02", b"\x05", b"\x07"
    while size := file.read(4):
        header = _fields(_take(file, int.from_bytes(size, "little")))
        size_of_data = _number(file, 4)
        # rosbag gives a chunk its size only once the chunk is complete.
        data = _take(file, size_of_data or MAX_RECORD, False) if header["op"] == chunk else _take(file, size_of_data)
        if header["op"] == connection:
            kind, definition = (_fields(data)[name].decode() for name in ("type", "message_definition"))
            channels[header["conn"]] = Channel(
                "/" + header["topic"].decode().lstrip("/"), normalize_msgtype(kind), definition
            )
        elif header["op"] == message:
            seconds, nanoseconds = struct.unpack("<II", header["time"])
            yield channels[header["conn"]], seconds * 10**9 + nanoseconds, data
        elif header["op"] == chunk and not nested:
            yield from _ros1(io.BytesIO(UNPACK[header["compression"].decode()](data)), channels, nested=True)


def _fields(data: bytes) -> dict[str, bytes]:
    stream, fields = io.BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = _take(stream, _number(stream, 4)).partition(b"=")
        fields[name.decode()] = value
    return fields


def _sqlite(path: Path) -> Iterator[Record]:
    with contextlib.closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # Or SQLite refuses a file that is shorter than it says.
        channels = {
            row[0]: Channel(row[1], row[2], "") for row in database.execute("SELECT id, name, type FROM topics")
        }
        last, query = -1, "SELECT id, topic_id, timestamp, data FROM messages WHERE id > ? ORDER BY id LIMIT 1"
        # One row at a time, because a cursor reads ahead and would lose the last good one.
        while row := database.execute(query, (last,)).fetchone():
            last = row[0]
            yield channels[row[1]], row[2], row[3]
