"""The command line. Each command imports its libraries when it runs, so that `--help` and errors are quick."""

import gc
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from eyecell import __version__
from eyecell.cli import calibrate, console, dense, doctor, evaluate, faults, fbg, live_map, mosaic, run, slam, trials
from eyecell.cli.oct import oct_
from eyecell.cli.options import with_job_flags
from eyecell.errors import EyecellError


def _group(summary: str, *commands: Callable[..., None]) -> typer.Typer:
    """Returns a group of commands, each under its function's name. A final underscore is dropped."""
    group = typer.Typer(help=summary, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    for command in commands:
        group.command(command.__name__.rstrip("_"))(with_job_flags(command))
    return group


app = _group(
    "A ROS 2 node graph for a retinal-surgery robot cell. Research software, not a medical device.",
    *(run.run, trials.trials, faults.faults, doctor.doctor, run.play, evaluate.eval_, evaluate.repair),
    *(slam.slam, oct_, fbg.fbg, fbg.emulate),
    *(mosaic.mosaic, mosaic.optimize, mosaic.vessels, dense.reconstruct, dense.capsule),
)
app.add_typer(_group(live_map.SUMMARY, live_map.save, live_map.load, live_map.reset), name="map")
app.add_typer(_group(calibrate.SUMMARY, calibrate.tool, calibrate.oct_, calibrate.microscope), name="calibrate")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"eyecell {__version__}")
        raise typer.Exit


@app.callback()
def eyecell(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Takes the flags that come before a command."""


def main() -> None:
    gc.freeze()  # What the imports made stays, and need not be searched in every collection.
    # eyecell names a damaged file itself, in one line.
    os.environ.setdefault("OPENCV_LOG_LEVEL", "OFF")
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
    try:
        status = app(sys.argv[1:] or ["--help"], prog_name="eyecell", standalone_mode=False)
    except typer.TyperException as error:
        console.fail(f"{error.format_message()} See eyecell --help.")
        sys.exit(2)
    except EyecellError as error:
        console.fail(str(error))
        sys.exit(1)
    except OSError as error:
        console.fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        sys.exit(1)
    sys.exit(status)
