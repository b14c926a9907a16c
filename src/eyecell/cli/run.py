"""`eyecell run`."""

from pathlib import Path

import typer

from eyecell.bringup.domain import claim_domain
from eyecell.bringup.launcher import run_graph
from eyecell.bringup.plan import plan_run
from eyecell.cell import CellSettings
from eyecell.cell.settings import SCOPE_SCENARIOS
from eyecell.cli import console
from eyecell.cli.options import Job
from eyecell.errors import OutputError
from eyecell.messages import topics


def run_cell(settings: CellSettings, job: Job) -> None:
    """A run that ends early is still scored, as far as it got."""
    with claim_domain() as domain:
        out, nodes = plan_run(settings, job.out, job.move_aside, console.say)
        console.say(f"Starting {len(nodes)} nodes with ROS_DOMAIN_ID={domain}, writing into {out}. Ctrl-C stops them.")
        ending = run_graph(nodes, domain, out / "nodes.log", _show_log)

    try:
        _report(settings, out, ending.failure)
    except OutputError as error:
        if not ending.failure:
            raise
        console.warn(f"there is no report: {error}")  # The disk may be what ended the run.
    if ending.failure:
        console.fail(ending.failure)
        raise typer.Exit(128 + ending.signal if ending.signal else 1)


def _report(settings: CellSettings, out: Path, failure: str) -> None:
    from eyecell.evaluation.reports.run import read_run, report_run, shows_real_images

    log = read_run(out)
    if settings.scenario in SCOPE_SCENARIOS or settings.replay.bag or settings.host == "imaging":
        console.say(f"Results: {out}")
    elif len(log[topics.TRUE_STATE]) + len(log[topics.TIP_STATE]) or not failure:
        title = "Simulated" if settings.devices.arm == "sim" else "Real arm"
        if shows_real_images(settings, log):
            title = "Tracked in real images"
        console.show_results(title, report_run(out, settings, log, failure), out)


def _show_log(node: str, severity: str, text: str) -> None:
    """A fatal line is shown once, at the end. All output is in nodes.log."""
    if severity in ("WARN", "ERROR"):
        console.warn(f"{node}: {text}")
    elif severity == "INFO" and node in ("procedure", "sim", "ros2_control_arm", "player", "viewer"):
        console.say(text)
