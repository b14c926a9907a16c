"""`eyecell eval` and `eyecell play`."""

from pathlib import Path
from typing import Annotated

import typer

from eyecell.cli.options import Job, View, job_command

app = typer.Typer()

Remap = Annotated[list[str] | None, typer.Option(metavar="THEIRS:=OURS", help="Read a topic under the cell's name.")]
Start = Annotated[str | None, typer.Option(metavar="S", help="Begin this many seconds into the bag.")]


@job_command(app, "eval")
def evaluate(
    job: Job,
    bags: Annotated[list[Path], typer.Argument(metavar="BAG...", help="Bags, or the folders of runs.")],
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Run with each value. May be repeated.")
    ] = None,
    remap: Remap = None,
    start: Start = None,
    jobs: Annotated[int, typer.Option(metavar="N", min=0, max=256, help="Runs at a time. 0 means one a core.")] = 0,
) -> None:
    """Run the estimators again on bags, without ROS, and score them against any truth there."""
    from eyecell.cli.evaluate import evaluate_bags, plan_runs

    runs = plan_runs(bags, sweep or [], job, {"replay.remap": remap, "replay.start": start})
    evaluate_bags(runs, jobs, job)


@job_command(app)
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
    from eyecell.cli.run import run_cell

    replay = {"replay.loop": loop or None, "replay.start": start, "replay.rate": rate, "replay.remap": remap}
    run_cell(job.settings({"bag": str(bag), **replay, "view": view or None}), job)
