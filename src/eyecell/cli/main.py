"""The command line. Each command imports its libraries when it runs, so that `--help` and errors are quick."""

import gc
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from eyecell import __version__
from eyecell.cli import bags, calibrate, console, dense, faults, live_map, mosaic
from eyecell.cli.options import Changes, Config, Job, RobotName, Seed, Source, ToolFile, TopicName, View, job_command
from eyecell.errors import EyecellError, SettingsError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.add_typer(bags.app)
app.add_typer(mosaic.app)
app.add_typer(dense.app)
app.add_typer(faults.app)
app.add_typer(live_map.app, name="map")
app.add_typer(calibrate.app, name="calibrate")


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
    """A ROS 2 node graph for a retinal-surgery robot cell. Research software, not a medical device."""


@job_command(app)
def run(
    job: Job,
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO] [NAME:=VALUE]...",
            help="injection (the default), tracing, photocoagulation, pivot, steady, sclera, teleop, mosaic,"
            " dense_slam or an installed package's; and arguments such as fbg:=emulator.",
        ),
    ] = None,
    robot: RobotName = None,
    seed: Seed = None,
    duration: Annotated[str | None, typer.Option(metavar="S", help="Stop after this many simulated seconds.")] = None,
    view: View = False,
) -> None:
    """Run the live graph on the simulator, record it, and score the bag."""
    from eyecell.cli.run import run_cell

    scenarios = [word for word in words or [] if ":=" not in word]
    if len(scenarios) > 1:
        raise SettingsError(f"one scenario at a time, not {' and '.join(scenarios)}; an argument is name:=value")
    arguments = [word.replace(":=", "=", 1) for word in words or [] if ":=" in word]
    options = {"scenario": next(iter(scenarios), None), "robot": robot, "seed": seed, "duration": duration}
    run_cell(replace(job, changes=[*(job.changes or []), *arguments]).settings(options | {"view": view or None}), job)


@job_command(app)
def trials(
    job: Job,
    scenario: Annotated[str, typer.Argument(help="injection, tracing, photocoagulation or an installed package's.")],
    robot: RobotName = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, max=10_000, help="How many, from sim.seed on.")] = 30,
    spread: Annotated[float, typer.Option(metavar="M", min=0, max=3e-3, help="How far the targets scatter.")] = 1e-3,
    jobs: Annotated[int, typer.Option(metavar="N", min=0, max=256, help="Seeds at a time. 0 means one a core.")] = 0,
) -> None:
    """Run a simulated procedure over many seeds, without ROS, and score each against the truth."""
    from eyecell.cli.trials import run_trials

    settings = job.settings({"scenario": scenario, "robot": robot})
    run_trials(settings, seeds, spread, jobs, job)


@job_command(app)
def slam(
    job: Job,
    source: Source,
    model: Annotated[str | None, typer.Option(metavar="rigid|affine", help="How frames move over the map.")] = None,
    topic: TopicName = "",
    saved: Annotated[str | None, typer.Option("--map", metavar="FILE", help="Go on in an earlier map.npz.")] = None,
    overlay: Annotated[bool, typer.Option("--overlay", help="Also write the frames with what was found.")] = False,
) -> None:
    """Map the retina's vessels, and track the retina and the instrument's tip through recorded frames."""
    from eyecell.cli.slam import map_vessels

    options = {"vessel_slam.model": model, "vessel_slam.map": saved}
    map_vessels(source, topic, job.settings(options), job, overlay)


@job_command(app, "oct")
def needle(
    job: Job,
    volumes: Annotated[
        list[Path], typer.Argument(metavar="VOLUME...", help="Files, or folders of them or of B-scans.")
    ],
    spacing: Annotated[str | None, typer.Option(metavar="DZ,DY,DX", help="Voxel size in metres, depth first.")] = None,
    axes: Annotated[str | None, typer.Option(metavar="zyx", help="The file's order of axes; z is depth.")] = None,
    tool: ToolFile = None,
) -> None:
    """Find the needle and the retina's layers in OCT volumes."""
    from eyecell.cli.oct import track_needle

    options = {"oct_scanner.spacing": spacing, "oct_scanner.axes": axes, "tool": tool}
    track_needle(volumes, job.settings(options), job)


@job_command(app)
def fbg(
    job: Job,
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A log, sm130://HOST:PORT[?mode=streamed] or hyperion://HOST.")
    ],
    tool: ToolFile = None,
    duration: Annotated[float, typer.Option(metavar="S", min=0, help="Stop after this many seconds of samples.")] = 0,
) -> None:
    """Read an interrogator or its log into wavelengths, and with a tool into forces."""
    from eyecell.cli.fbg import read_gratings

    read_gratings(source, duration, job.settings({"tool": tool}), job)


@app.command()
def emulate(
    kind: Annotated[str, typer.Argument(metavar="sm130|hyperion")],
    port: Annotated[int | None, typer.Option(min=1, max=65534, help="By default the instrument's own.")] = None,
    tool: ToolFile = None,
    duration: Annotated[float, typer.Option(metavar="S", min=0, help="Stop after this many seconds.")] = 0,
) -> None:
    """Serve a simulated tool on loopback at 1 kHz, in an interrogator's protocol."""
    from eyecell.cli.fbg import serve_emulator

    serve_emulator(kind, port, duration, Job().settings({"tool": tool}))


@app.command()
def repair(bag: Annotated[Path, typer.Argument(metavar="BAG", help="The bag's folder.")]) -> None:
    """Finish a bag whose recorder was killed or lost power."""
    from eyecell.messages.bag_repair import repair_bag

    repair_bag(bag)
    console.say(f"Repaired {bag}")


@app.command()
def doctor(config: Config = None, changes: Changes = None) -> None:
    """Check the installation, the devices, and a running cell's topics and frames."""
    from eyecell.cli.doctor import examine

    examine(Job(config=config, changes=changes).settings())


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
