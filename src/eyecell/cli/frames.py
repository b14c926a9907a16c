"""The frames of a job's INPUT."""

from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from eyecell.cell import CellSettings
from eyecell.cli import console
from eyecell.errors import InputError
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files.footage import Footage, open_footage, read_ahead
from eyecell.messages.bags import bag_footage, is_bag

T = TypeVar("T")


def open_input(source: Path, topic: str, settings: CellSettings, without_mask: bool = False) -> Footage:
    if topic and not is_bag(source):
        raise InputError(f"--topic chooses among a bag's topics, and {source} is not a bag")
    if is_bag(source):
        return bag_footage(source, topic)
    return open_footage(source, settings.microscope_camera.rate, without_mask)


def with_progress(items: Iterator[T], count: int) -> Iterator[T]:
    return console.progress(read_ahead(items), count, "frames")


def warn_if_cut_short(source: Path, footage: Footage, metrics: list[Metric]) -> None:
    found = next(metric.value for metric in metrics if metric.key == "frames") or 0
    if found < footage.count - 1:  # Containers round their count.
        console.warn(f"{source} states {footage.count} frames but has {found}; it may be cut short")
