"""Rebuilds the bag of a recorder that was killed before it wrote the index."""

import contextlib
import shutil
from pathlib import Path
from typing import BinaryIO

from mcap.exceptions import EndOfFile, McapError
from mcap.records import Channel, Message, Schema
from mcap.stream_reader import StreamReader

from eyecell.errors import InputError
from eyecell.files.bags.writer import BagWriter
from eyecell.files.results import SETTINGS_FILE
from eyecell.messages.topics import RECORDABLE, Kind
from eyecell.messages.typestore import cell_typestore


class _WholeReads:
    """The MCAP reader takes a short read for a whole one, which would pass on a message cut in two."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        data = self._file.read(size)
        if len(data) < size:
            raise EndOfFile
        return data


def is_unfinished(bag: Path) -> bool:
    return _storage(bag).is_file() and not (bag / "metadata.yaml").exists()


def repair_bag(bag: Path) -> None:
    """Keeps every whole chunk. The unfinished file is replaced only once the new bag is complete."""
    bag = bag.resolve()
    if not is_unfinished(bag):
        raise InputError(f"{bag} is not an unfinished bag, which holds {bag.name}.mcap and no metadata.yaml")
    settings, rebuilt = bag.parent / SETTINGS_FILE, bag / "rebuilt" / bag.name
    shutil.rmtree(rebuilt.parent, ignore_errors=True)
    try:
        writer = BagWriter(rebuilt, cell_typestore(), settings.read_text(encoding="utf-8") if settings.exists() else "")
        with contextlib.closing(writer), _storage(bag).open("rb") as file, contextlib.suppress(EndOfFile):
            _copy_messages(file, writer)
        _storage(rebuilt).replace(_storage(bag))
        (rebuilt / "metadata.yaml").replace(bag / "metadata.yaml")
    except McapError as error:
        raise InputError(f"cannot repair {bag}: {error}") from None
    finally:
        shutil.rmtree(rebuilt.parent, ignore_errors=True)


def _copy_messages(file: BinaryIO, writer: BagWriter) -> None:
    types: dict[int, str] = {}
    channels: dict[int, Channel] = {}
    for record in StreamReader(_WholeReads(file)).records:  # type: ignore[arg-type]
        if isinstance(record, Schema):
            types[record.id] = record.name
        elif isinstance(record, Channel):
            if record.topic not in RECORDABLE or RECORDABLE[record.topic].codec.type != types.get(record.schema_id):
                raise InputError(f"only eyecell's own bags can be repaired, and {record.topic} is not its topic")
            channels[record.id] = record
        elif isinstance(record, Message):
            topic = RECORDABLE[channels[record.channel_id].topic]
            writer.write(topic.name, topic.codec.type, topic.kind is Kind.LATCHED, record.log_time, record.data)


def _storage(bag: Path) -> Path:
    return bag / f"{bag.name}.mcap"
