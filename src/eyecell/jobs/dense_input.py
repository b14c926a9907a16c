"""The calibration and the depth images that go with a job's frames."""

import itertools
from collections.abc import Iterator
from pathlib import Path

from eyecell.dense.slam import SAME_TIME
from eyecell.errors import InputError
from eyecell.files.footage import Footage, Frame, list_files, read_or_error
from eyecell.files.images import read_depth
from eyecell.geometry.lens import Lens
from eyecell.jobs.reconstruct import Input
from eyecell.messages import fields, standard
from eyecell.messages.bags import open_bag
from eyecell.messages.images import depths


def bag_lens(path: Path, image_topic: str) -> Lens:
    """Returns the lens from the first camera_info message that belongs to the image topic."""
    with open_bag(path) as reader:
        found = [c for c in reader.connections if c.msgtype == standard.LENS.type]
        siblings = [c for c in found if image_topic.startswith(c.topic.rpartition("/")[0] + "/")] or found
        if len({connection.topic for connection in siblings}) == 1:
            for connection, _, data in reader.messages(siblings):
                return standard.LENS.decode(reader.deserialize(data, connection.msgtype))
    raise InputError(f"{path} has no single camera_info for its images; give --camera")


def with_depth_files(footage: Footage, folder: Path) -> Iterator[Input]:
    files = list_files(folder, (".png", ".tif", ".tiff", ".pgm"))
    if len(files) != footage.count:
        raise InputError(f"{folder} has {len(files)} depth images for {footage.count} frames")
    return ((*frame, read_or_error(file, read_depth)) for frame, file in zip(footage.frames, files, strict=False))


def with_depth_topic(footage: Footage, path: Path, topic: str) -> Iterator[Input]:
    with open_bag(path) as reader:
        if topic not in reader.topics or reader.topics[topic].msgtype != standard.DEPTH.type:
            raise InputError(f"{topic} is neither a folder nor an image topic of {path}")
    measured = itertools.chain(_bag_depths(path, topic), [(float("inf"), InputError(""))])
    depth_stamp, depth = next(measured)
    for stamp, image in footage.frames:
        while depth_stamp < stamp - SAME_TIME:
            depth_stamp, depth = next(measured)
        yield stamp, image, depth if depth_stamp <= stamp + SAME_TIME else InputError("no depth image has its time")


def _bag_depths(path: Path, topic: str) -> Iterator[tuple[float, Frame]]:
    with open_bag(path) as reader:
        for connection, _, data in reader.messages(reader.topics[topic].connections):
            message = reader.deserialize(data, connection.msgtype)
            yield fields.stamp_of(message), depths(message)
