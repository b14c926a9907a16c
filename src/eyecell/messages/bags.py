"""Reads bags without ROS."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar

from rosbags.highlevel import AnyReader

from eyecell.errors import InputError
from eyecell.files.bags.layout import bag_files
from eyecell.files.bags.reader import open_reader
from eyecell.files.footage import IMAGE_SUFFIXES, Footage, Frame, list_files
from eyecell.messages import fields, topics
from eyecell.messages.fields import Message
from eyecell.messages.images import pixels
from eyecell.messages.topics import Topic
from eyecell.messages.typestore import cell_typestore

T = TypeVar("T")

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")


def is_bag(path: Path) -> bool:
    """Returns whether `path` is a bag. A folder of images is not, even if a bag lies among them."""
    if (path / "metadata.yaml").is_file():
        return True
    return not (path.is_dir() and list_files(path, IMAGE_SUFFIXES)) and bool(bag_files(path))


def open_bag(path: Path) -> AbstractContextManager[AnyReader]:
    return open_reader(path, cell_typestore())


def read_topics(
    reader: AnyReader, wanted: Iterable[Topic[Any]], start: int | None = None
) -> Iterator[tuple[Topic[Any], Any]]:
    """Yields the messages as core types, in the bag's order, from the bag's time `start` in nanoseconds."""
    return ((topic, topic.decode(message)) for topic, message in read_messages(reader, wanted, start))


def read_messages(
    reader: AnyReader, wanted: Iterable[Topic[Any]], start: int | None = None
) -> Iterator[tuple[Topic[Any], Message]]:
    by_name = {topic.name: topic for topic in wanted}
    connections = [connection for connection in reader.connections if connection.topic in by_name]
    for connection, _, data in reader.messages(connections, start) if connections else ():
        yield by_name[connection.topic], reader.deserialize(data, connection.msgtype)


def bag_footage(path: Path, topic: str = "", start: float = 0.0) -> Footage:
    """Returns the images on `topic` from `start` seconds on. The default is the only topic, or the left camera."""
    with open_bag(path) as reader:
        counts = {name: info.msgcount for name, info in reader.topics.items() if info.msgtype in IMAGE_TYPES}
        duration = reader.duration / 1e9
        if not counts:
            raise InputError(f"{path} has no image topic, only {', '.join(reader.topics) or 'nothing'}")
    topic = topic or (next(iter(counts)) if len(counts) == 1 else topics.LEFT_IMAGE.name)
    if topic not in counts:
        raise InputError(f"{path} has no images on {topic}; choose one of {', '.join(counts)} with --topic")
    return Footage(_bag_frames(path, topic, start), counts[topic], counts[topic] / max(duration, 1e-3))


def _bag_frames(path: Path, topic: str, start: float) -> Iterator[tuple[float, Frame]]:
    with open_bag(path) as reader:
        begin = reader.start_time + round(1e9 * start)
        for connection, _, data in reader.messages(reader.topics[topic].connections, begin):
            message = reader.deserialize(data, connection.msgtype)
            try:
                frame: Frame = pixels(message)
            except InputError as error:
                frame = error
            yield fields.stamp_of(message), frame


def read_at(reader: AnyReader, topic: Topic[T], stamp: float, start: int | None = None) -> T | None:
    """Returns the last message up to `stamp`, reading from the bag's time `start`, ns."""
    found = None
    for _, value in read_topics(reader, [topic], start):
        if value.stamp > stamp + 1e-6:
            break
        found = value
    return found
