"""Reads frames from a video or from a folder of images."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import cv2
from natsort import natsorted, ns

from eyecell.errors import InputError
from eyecell.files.images import check_size, read_image
from eyecell.geometry.spatial import Array

T = TypeVar("T")

IMAGE_SUFFIXES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp")
MAX_BAD_RUN = 30
"""The number of unreadable frames in a row after which a video counts as ended."""

Frame = Array | InputError
"""An image, or the error that says why this frame cannot be read."""


@dataclass(frozen=True)
class Footage:
    frames: Iterator[tuple[float, Frame]]
    """Each frame with its time, s."""
    count: int
    """The number of frames that the source states. For a video it may be wrong, or 0."""
    rate: float


def open_footage(path: Path, default_rate: float, without_mask: bool = False) -> Footage:
    """Opens a video, or a folder of images in natural order. Hidden files and other files are ignored.

    `without_mask` also ignores a single image with `mask` in its name, which data sets keep among their frames.
    """
    if not path.is_dir():
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        return _open_video(path, default_rate)
    if not (files := list_files(path, IMAGE_SUFFIXES)):
        raise InputError(f"{path} holds no images ({', '.join(IMAGE_SUFFIXES)})")
    masks = [file for file in files if without_mask and "mask" in file.stem.lower()]
    if len(masks) == 1 < len(files):
        files.remove(masks[0])
    return Footage(_with_stamps(map(read_or_error, files), default_rate), len(files), default_rate)


def list_files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Returns the files with these suffixes in natural order, without hidden ones."""
    try:
        files = [file for file in folder.iterdir() if file.suffix.lower() in suffixes and file.name[0] != "."]
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    return natsorted(files, key=lambda file: file.stem, alg=ns.IGNORECASE)


def read_ahead(items: Iterator[T]) -> Iterator[T]:
    """Yields the items while a thread prepares the next one, since decoding a frame takes as long as tracking it."""
    with ThreadPoolExecutor(max_workers=1) as reader:
        upcoming = reader.submit(next, items, None)
        while (item := upcoming.result()) is not None:
            upcoming = reader.submit(next, items, None)
            yield item


def _open_video(path: Path, default_rate: float) -> Footage:
    capture = cv2.VideoCapture(str(path.absolute()), cv2.CAP_FFMPEG)
    # FFmpeg would draw a text file as a video of a terminal.
    is_text = int(capture.get(cv2.CAP_PROP_FOURCC)) == int.from_bytes(b"ansi", "little")
    check_size(int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)), int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT)), str(path))
    first = None if is_text else capture.read()[1]
    if first is None:
        raise InputError(f"cannot read {path}: it is damaged or is not a video")
    rate = capture.get(cv2.CAP_PROP_FPS)
    rate = rate if 0 < rate <= 1000 else default_rate
    frames = itertools.chain([first], _video_frames(capture, path))
    return Footage(_with_stamps(frames, rate), max(int(capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0), rate)


def _video_frames(capture: cv2.VideoCapture, path: Path) -> Iterator[Frame]:
    """Yields the frames. A failed read is a damaged frame if a good one follows, and otherwise the video's end."""
    bad = 0
    while bad < MAX_BAD_RUN:
        image = capture.read()[1]
        if image is None:
            bad += 1
            continue
        yield from [InputError(f"a frame of {path} is damaged")] * bad
        yield image
        bad = 0


def read_or_error(path: Path, read: Callable[[Path], Array] = read_image) -> Frame:
    try:
        return read(path)
    except InputError as error:
        return error


def _with_stamps(frames: Iterator[Frame], rate: float) -> Iterator[tuple[float, Frame]]:
    return ((index / rate, frame) for index, frame in enumerate(frames))
