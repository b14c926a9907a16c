"""`eyecell oct`."""

import itertools
from pathlib import Path

from eyecell.cell import CellSettings
from eyecell.cli import console
from eyecell.cli.options import Job
from eyecell.errors import InputError
from eyecell.files.tool import load_tool
from eyecell.files.volumes.reader import list_volumes, read_volume
from eyecell.signals import OctVolume


def track_needle(sources: list[Path], settings: CellSettings, job: Job) -> None:
    """If no volume can be read, the first one's error ends the command before it makes a folder."""

    def load(path: Path) -> tuple[Path, OctVolume | InputError]:
        try:
            return path, read_volume(path, settings.oct_scanner)
        except InputError as error:
            return path, error

    paths, needle = [path for source in sources for path in list_volumes(source)], load_tool(settings.tool).needle
    volumes, head = map(load, paths), []
    for path, volume in volumes:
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
