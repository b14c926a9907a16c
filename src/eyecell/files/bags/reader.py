"""Opens a ROS 1 or ROS 2 bag without ROS, even if it is split, compressed or truncated."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.interfaces import Connection, ConnectionExtRosbag1, MessageDefinition, MessageDefinitionFormat, TopicInfo
from rosbags.typesys.store import Typestore

from eyecell.errors import EyecellError, InputError
from eyecell.files.bags.layout import SUFFIXES, bag_files
from eyecell.files.bags.truncated import Record, read_truncated


@contextmanager
def open_reader(path: Path, typestore: Typestore) -> Iterator[AnyReader]:
    """Yields a reader of the bag. `typestore` is used if the bag has no message definitions of its own."""
    with ExitStack() as stack:
        try:
            yield _open(path, typestore, stack)
        except EyecellError:
            raise
        except Exception as error:  # On a damaged bag, rosbags passes on the errors of whichever parser it was in.
            if isinstance(error, OSError) and error.errno:
                raise  # An error of the operating system may be about the caller's files.
            raise _unreadable(path, error) from None


def is_truncated(reader: AnyReader) -> bool:
    return isinstance(reader, _TruncatedReader)


def _open(path: Path, typestore: Typestore, stack: ExitStack) -> AnyReader:
    if not path.exists():
        raise InputError(f"cannot read the bag {path}: there is no such file or folder")
    files = bag_files(path)
    if not files and not (path / "metadata.yaml").is_file():
        raise InputError(f"{path} is not a bag: a file or a folder of {', '.join(SUFFIXES)}")
    try:
        paths = files if files and files[0].suffix == ".bag" else [path]
        return stack.enter_context(AnyReader(paths, default_typestore=typestore))
    except Exception as error:
        recovered = _RecoveredBag(files)
        if not recovered.message_count:
            raise _unreadable(path, error) from None
        return stack.enter_context(_TruncatedReader(recovered, typestore))


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"cannot read the bag {path}: {' '.join(str(error).split())}")


class _RecoveredBag(AbstractContextManager["_RecoveredBag"]):
    """The readable part of a truncated bag, with the interface that AnyReader needs of a reader."""

    def __init__(self, files: list[Path]) -> None:
        self.files, counts = files, Counter[Any]()
        self.start_time, self.end_time = 2**63, 0
        for channel, time, _ in self._records():
            counts[channel] += 1
            self.start_time, self.end_time = min(self.start_time, time), max(self.end_time, time + 1)
        self.message_count, self._by_channel = counts.total(), {}
        for number, (channel, count) in enumerate(counts.items()):
            form = MessageDefinitionFormat.MSG if channel.definition else MessageDefinitionFormat.NONE
            definition, extra = MessageDefinition(form, channel.definition), ConnectionExtRosbag1(None, None)
            connection = Connection(number, channel.topic, channel.type, definition, "", count, extra, self)
            self._by_channel[channel] = connection
        self.connections = list(self._by_channel.values())
        self.topics = {c.topic: TopicInfo(c.msgtype, c.msgdef, c.msgcount, [c]) for c in self.connections}

    def __exit__(self, *_: object) -> None:
        """Closes nothing, because each pass opens and closes the files itself."""

    def messages(
        self, connections: Collection[Connection] = (), start: int | None = None, stop: int | None = None
    ) -> Iterator[tuple[Connection, int, bytes]]:
        wanted = {connection.id for connection in connections or self.connections}
        for channel, time, data in itertools.islice(self._records(), self.message_count):
            if (connection := self._by_channel[channel]).id in wanted and (start or 0) <= time < (stop or 2**63):
                yield connection, time, data

    def _records(self) -> Iterator[Record]:
        return itertools.chain.from_iterable(map(read_truncated, self.files))


class _TruncatedReader(AnyReader):
    def __init__(self, recovered: Any, typestore: Typestore) -> None:
        self.paths, self.readers, self.is2 = recovered.files, [recovered], recovered.files[0].suffix != ".bag"
        self.stack, self.connections, self.default_typestore = None, [], typestore
