"""`eyecell oct`."""

import itertools
from pathlib import Path
from typing import Annotated

import typer

from eyecell.cli import console
from eyecell.cli.options import Job, ToolFile
from eyecell.errors import InputError
from eyecell.files.tool import load_tool
from eyecell.signals import OctVolume


def oct_(
    job: Job,
    sources: Annotated[
        list[Path], typer.Argument(metavar="VOLUME...", help="Files, or folders of them or of B-scans.")
    ],
    spacing: Annotated[str | None, typer.Option(metavar="DZ,DY,DX", help="Voxel size in metres, depth first.")] = None,
    axes: Annotated[str | None, typer.Option(metavar="zyx", help="The file's order of axes; z is depth.")] = None,
    tool: ToolFile = None,
) -> None:
    """Find the needle and the retina's layers in OCT volumes."""
    from eyecell.files.volumes.reader import list_volumes, read_volume

    settings = job.settings({"oct_scanner.spacing": spacing, "oct_scanner.axes": axes, "tool": tool})

    def load(path: Path) -> tuple[Path, OctVolume | InputError]:
        try:
            return path, read_volume(path, settings.oct_scanner)
        except InputError as error:
            return path, error

    paths, needle = [path for source in sources for path in list_volumes(source)], load_tool(settings.tool).needle
    volumes, head = map(load, paths), []
    for path, volume in volumes:  # If none can be read, the command ends before it makes a folder.
        head.append((path, volume))
        if isinstance(volume, OctVolume):
            break
    else:
        raise InputError(str(head[0][1]))
    out = job.create_output("oct", settings)

    from eyecell.jobs.oct import run_oct
    from eyecell.oct.tracker import NeedleTracker

    console.say(f"Tracking {len(paths)} {'volumes' if len(paths) > 1 else 'volume'} into {out}")
    loaded = console.progress(itertools.chain(head, volumes), len(paths), "volumes")
    metrics = run_oct(loaded, len(paths), NeedleTracker(settings.oct_needle_tracker, needle), out, console.warn)
    console.show_results("OCT", metrics, out)
