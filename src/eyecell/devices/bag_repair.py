"""Rebuilds the bag of a recorder that was killed before it wrote the index."""

import contextlib
import shutil
from collections.abc import Container
from pathlib import Path
from typing import BinaryIO

from mcap.exceptions import EndOfFile
from mcap.records import Channel, Message, Schema
from mcap.stream_reader import StreamReader
from rosbags.typesys.store import Typestore

from eyecell.devices.bag_writer import BagWriter


class _WholeReads:
    """The MCAP reader takes a short read for a whole one, which would pass on a message cut in two."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        data = self._file.read(size)
        if len(data) < size:
            raise EndOfFile
        return data


def repair_bag(bag: Path, typestore: Typestore, latched: Container[str], settings_yaml: str) -> None:
    """Keeps every whole chunk. The unfinished file is replaced only once the new bag is complete."""
    unfinished = bag / f"{bag.name}.mcap"
    if (bag / "metadata.yaml").exists() or not unfinished.exists():
        return
    rebuilt = bag / "rebuilt" / bag.name
    writer = BagWriter(rebuilt, typestore, settings_yaml)
    types: dict[int, str] = {}
    channels: dict[int, Channel] = {}
    with unfinished.open("rb") as file, contextlib.suppress(EndOfFile):
        for record in StreamReader(_WholeReads(file)).records:  # type: ignore[arg-type]
            if isinstance(record, Schema):
                types[record.id] = record.name
            elif isinstance(record, Channel):
                channels[record.id] = record
            elif isinstance(record, Message):
                channel = channels[record.channel_id]
                writer.write(
                    channel.topic, types[channel.schema_id], channel.topic in latched, record.log_time, record.data
                )
    writer.close()
    for name in (unfinished.name, "metadata.yaml"):
        (rebuilt / name).replace(bag / name)
    shutil.rmtree(rebuilt.parent)
