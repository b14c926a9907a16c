"""`eyecell slam`."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from eyecell.bringup.preflight import check_saved_map
from eyecell.cell import CellSettings
from eyecell.cli import console
from eyecell.devices.footage import open_footage
from eyecell.errors import InputError
from eyecell.offline.bags import bag_footage, is_bag
from eyecell.results import create_output

T = TypeVar("T")


def map_vessels(source: Path, topic: str, settings: CellSettings, out: Path | None, move_aside: bool) -> None:
    if topic and not is_bag(source):
        raise InputError(f"--topic chooses among a bag's topics, and {source} is not a bag")
    footage = bag_footage(source, topic) if is_bag(source) else open_footage(source, settings.microscope_camera.rate)
    check_saved_map(settings)
    out = create_output(out, "slam", settings.to_yaml(), move_aside)

    from eyecell.offline.slam_job import run_slam

    console.say(f"Mapping {source} into {out}")
    frames = console.progress(_read_ahead(footage.frames), footage.count, "frames")
    metrics = run_slam(frames, settings, out, str(source), console.warn)
    found = next(metric.value for metric in metrics if metric.key == "frames") or 0
    if found < footage.count - 1:  # Containers round their count.
        console.warn(f"{source} states {footage.count} frames but has {found}; it may be cut short")
    console.show_results("Vessel SLAM", metrics, out)


def _read_ahead(items: Iterator[T]) -> Iterator[T]:
    """Decoding a frame takes as long as tracking it, so the next is read on another core."""
    with ThreadPoolExecutor(max_workers=1) as reader:
        upcoming = reader.submit(next, items, None)
        while (item := upcoming.result()) is not None:
            upcoming = reader.submit(next, items, None)
            yield item
