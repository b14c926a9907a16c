"""`eyecell run` and `eyecell play`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from eyecell.bringup.domain import claim_domain
from eyecell.bringup.launcher import run_graph
from eyecell.cell import CellSettings
from eyecell.cell.settings import SCOPE_SCENARIOS
from eyecell.cli import console
from eyecell.cli.options import Job, Remap, RobotName, Seed, Start, View
from eyecell.errors import OutputError, SettingsError
from eyecell.messages import topics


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
    scenarios = [word for word in words or [] if ":=" not in word]
    if len(scenarios) > 1:
        raise SettingsError(f"one scenario at a time, not {' and '.join(scenarios)}; an argument is name:=value")
    arguments = [word.replace(":=", "=", 1) for word in words or [] if ":=" in word]
    options = {"scenario": next(iter(scenarios), None), "robot": robot, "seed": seed, "duration": duration}
    run_cell(replace(job, changes=[*(job.changes or []), *arguments]).settings(options | {"view": view or None}), job)


def play(
    job: Job,
    bag: Annotated[Path, typer.Argument(metavar="BAG", help="A bag, or the folder of a run.")],
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    start: Start = None,
    rate: Annotated[str | None, typer.Option(metavar="R", help="1 is the recorded speed.")] = None,
    remap: Remap = None,
    view: View = False,
) -> None:
    """Play a bag's sensors on live topics, with /clock, into the estimators' nodes. It sends no command."""
    replay = {"replay.loop": loop or None, "replay.start": start, "replay.rate": rate, "replay.remap": remap}
    run_cell(job.settings({"bag": str(bag), **replay, "view": view or None}), job)


def run_cell(settings: CellSettings, job: Job) -> None:
    """Runs the graph and reports on it. A run that ends early is still scored, as far as it got."""
    from eyecell.bringup.plan import plan_run

    with claim_domain() as domain:
        out, nodes = plan_run(settings, job.out, job.move_aside, console.say)
        console.say(f"Starting {len(nodes)} nodes with ROS_DOMAIN_ID={domain}, writing into {out}. Ctrl-C stops them.")
        ending = run_graph(nodes, domain, out / "nodes.log", _show_log)

    defect = ""
    try:
        defect = _report(settings, out, ending.failure, bool(ending.signal))
    except OutputError as error:
        if not ending.failure:
            raise
        console.warn(f"there is no report: {error}")  # The disk may be what ended the run.
    for text in filter(None, [ending.failure, defect]):
        console.fail(text)
    if ending.failure or defect:
        raise typer.Exit(128 + ending.signal if ending.signal else 1)


def _report(settings: CellSettings, out: Path, failure: str, interrupted: bool) -> str:
    """Returns the run's outcome if it is harm or a false success, else an empty string."""
    from eyecell.evaluation.reports.run import read_run, report_run, shows_real_images
    from eyecell.evaluation.scores.judgement import judge_run

    log = read_run(out)
    if settings.scenario in SCOPE_SCENARIOS or settings.replay.bag or settings.host == "imaging":
        console.say(f"Results: {out}")
    elif len(log[topics.TRUE_STATE]) + len(log[topics.TIP_STATE]) or not failure:
        title = "Simulated" if settings.devices.arm == "sim" else "Real arm"
        if shows_real_images(settings, log):
            title = "Tracked in real images"
        # Ctrl-C is the usual end of a run without a script.
        judgement = judge_run(settings, log, "" if interrupted and not settings.chosen_scenario.script else failure)
        metrics = report_run(out, settings, log, failure, judgement)
        console.say(f"Outcome: {judgement}")
        console.show_results(title, metrics, out)
        return str(judgement) if judgement.is_defect else ""
    return ""


def _show_log(node: str, severity: str, text: str) -> None:
    """Prints warnings and progress. A fatal line is shown once, at the end. All output is in nodes.log."""
    if severity in ("WARN", "ERROR"):
        console.warn(f"{node}: {text}")
    elif severity == "INFO" and node in ("procedure", "sim", "ros2_control_arm", "player", "viewer"):
        console.say(text)
