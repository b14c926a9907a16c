"""`eyecell eval` and `eyecell repair`."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from eyecell.cell import CellSettings
from eyecell.cli import console
from eyecell.cli.options import Job, Remap, Start
from eyecell.cli.workers import map_over_cores
from eyecell.core.threads import use_one_thread
from eyecell.errors import InputError, SettingsError
from eyecell.files.results import create_output
from eyecell.files.settings_file import parse_assignment
from eyecell.files.text import parse_yaml

MAX_RUNS = 1000

Run = tuple[str, CellSettings]


def eval_(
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
    runs = plan_runs(bags, sweep or [], job, {"replay.remap": remap, "replay.start": start})
    evaluate_bags(runs, jobs, job)


def repair(bag: Annotated[Path, typer.Argument(metavar="BAG", help="The bag's folder.")]) -> None:
    """Finish a bag whose recorder was killed or lost power."""
    from eyecell.messages.bag_repair import repair_bag

    repair_bag(bag)
    console.say(f"Repaired {bag}")


def plan_runs(bags: list[Path], sweeps: list[str], job: Job, options: Mapping[str, Any]) -> list[Run]:
    """Returns a run for every bag with every combination of the swept values."""
    axes = dict(map(_values, sweeps))
    if (count := len(bags) * math.prod(map(len, axes.values()))) > MAX_RUNS:
        raise SettingsError(f"that is {count} runs; the limit is {MAX_RUNS}")
    runs = []
    for bag, *values in itertools.product(bags, *axes.values()):
        if not bag.exists():
            raise InputError(f"cannot read the bag {bag}: there is no such file or folder")
        swept = dict(zip(axes, values, strict=True))
        name = " ".join([str(bag), *(f"{key}={value}" for key, value in swept.items())])
        runs.append((name, job.settings({**options, "bag": str(bag), **swept})))
    return runs


def _values(sweep: str) -> tuple[str, list[Any]]:
    key = parse_assignment(sweep.partition("=")[0] + "=")[0]
    if not (values := parse_yaml(f"[{sweep.partition('=')[2]}]", key)):
        raise SettingsError(f"a sweep is written key=a,b,c, not {sweep!r}")
    return key, values


def evaluate_bags(runs: list[Run], jobs: int, job: Job) -> None:
    use_one_thread()
    from eyecell.jobs.evaluate import check_bag
    from eyecell.jobs.evaluate_report import evaluate_and_report, report_many

    if single := len(runs) == 1:
        check_bag(runs[0][1])
    out = job.create_output("eval", runs[0][1])
    console.say(f"Evaluating {runs[0][0] if single else f'{len(runs)} runs'} into {out}")
    tasks = [
        (name, settings, out if single else create_output(out / f"run-{number}", "", settings.to_yaml()))
        for number, (name, settings) in enumerate(runs, start=1)
    ]
    if single:
        results = [evaluate_and_report(tasks[0], lambda items, count: console.progress(items, count, "messages"))]
    else:
        results = list(console.progress(map_over_cores(evaluate_and_report, tasks, jobs), len(tasks), "runs"))
    for result in results:
        for text, count in result.warnings.items():
            console.warn(f"{result.name}: {text} ({count} times)" if count > 1 else f"{result.name}: {text}")
    console.show_results("Evaluation", results[0].metrics if single else report_many(results, out), out)
    for result in filter(lambda result: result.failure, results):
        console.fail(f"{result.name}: {result.failure}")
    raise typer.Exit(any(result.failure for result in results))
