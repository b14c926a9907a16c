"""`eyecell slam`."""

from pathlib import Path

from eyecell.bringup.preflight import check_saved_map
from eyecell.cell import CellSettings
from eyecell.cli import console
from eyecell.cli.frames import open_input, warn_if_cut_short, with_progress
from eyecell.cli.options import Job


def map_vessels(source: Path, topic: str, settings: CellSettings, job: Job, overlay: bool) -> None:
    footage = open_input(source, topic, settings)
    check_saved_map(settings)
    out = job.create_output("slam", settings)

    from eyecell.jobs.slam import run_slam

    console.say(f"Mapping {source} into {out}")
    frames = with_progress(footage.frames, footage.count)
    metrics = run_slam(frames, settings, out, str(source), console.warn, footage.rate if overlay else 0.0)
    warn_if_cut_short(source, footage, metrics)
    console.show_results("Vessel SLAM", metrics, out)
