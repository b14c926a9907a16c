"""`eyecell slam`."""

from pathlib import Path

from rich.progress import track

from eyecell.cell import CellSettings
from eyecell.cli import console
from eyecell.devices.footage import open_footage
from eyecell.offline.bags import bag_footage, is_bag
from eyecell.results import create_output


def map_vessels(source: Path, topic: str, settings: CellSettings, out: Path | None, move_aside: bool) -> None:
    footage = bag_footage(source, topic) if is_bag(source) else open_footage(source, settings.microscope_camera.rate)
    out = create_output(out, "slam", settings.to_yaml(), move_aside)

    from eyecell.offline.slam_job import run_slam

    console.say(f"Mapping {source} into {out}")
    frames = track(
        footage.frames,
        "",
        footage.count or None,
        console=console.notices,
        transient=True,
        disable=not console.notices.is_terminal,
    )
    metrics = run_slam(frames, settings, out, str(source), console.warn)
    found = next(metric.value for metric in metrics if metric.key == "frames") or 0
    if found < footage.count - 1:  # Containers round their count.
        console.warn(f"{source} states {footage.count} frames but has {found}; it may be cut short")
    console.show_results("Vessel SLAM", metrics, out)
