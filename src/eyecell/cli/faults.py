"""`eyecell faults`."""

import fnmatch
import itertools
import shutil
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eyecell.cell import CellSettings
from eyecell.cli import console
from eyecell.cli.options import Job, RobotName
from eyecell.errors import SettingsError
from eyecell.evaluation.campaigns.faults import DEVICES, FAULTS, Fault
from eyecell.files.results import BAG_FOLDER, create_output
from eyecell.robots.catalogue import load_robot
from eyecell.robots.robot import is_handheld
from eyecell.settings import override

if TYPE_CHECKING:
    from eyecell.evaluation.scores.faults import Verdict

NODE_TIMEOUT = 2.0
"""The time after which the simulator goes on without a node, s."""


def faults(
    job: Job,
    only: Annotated[
        list[str] | None, typer.Argument(metavar="[TARGET:KIND]...", help="Such as oct:frozen or '*:killed'.")
    ] = None,
    seeds: Annotated[
        int,
        typer.Option(metavar="N", min=0, max=1000, help="Runs of each device's fault and each misuse, in one process."),
    ] = 8,
    live: Annotated[int, typer.Option(metavar="N", min=0, max=1000, help="Runs of each fault on the live graph.")] = 1,
    robot: RobotName = None,
) -> None:
    """Break each device and node during a simulated injection, misuse the cell, and check that it stays safe."""
    from eyecell.bringup.interfaces import interface_environment
    from eyecell.bringup.preflight import check_inputs
    from eyecell.evaluation.campaigns.fault_report import report_faults

    settings = job.settings({"robot": robot})
    _check(settings)
    chosen, misuses = _choose(only or ["*"], settings)
    check_inputs(settings)
    of_devices = [fault for fault in chosen if fault.target in DEVICES]
    if not (count := seeds * (len(of_devices) + len(misuses)) + live * len(chosen)):
        raise SettingsError("there is nothing to run; a node's faults need --live, and cases of misuse need --seeds")
    environment = interface_environment(console.say) if live and chosen else {}
    out = job.create_output("faults", settings)
    console.say(f"Running {count} faults, {live * len(chosen)} of them on the live graph, into {out}")
    verdicts = itertools.chain(
        _in_one_process(settings, of_devices, misuses, seeds), _on_the_graph(settings, chosen, live, environment, out)
    )
    metrics = report_faults(console.progress(verdicts, count, "faults"), settings, out)
    console.show_results("Simulated", metrics, out)
    if any(metric.key == "failed" and metric.value for metric in metrics):
        console.fail(f"not every fault was handled safely; see {out / 'faults.csv'}")
        raise typer.Exit(1)


def _choose(patterns: list[str], settings: CellSettings) -> tuple[list[Fault], list[str]]:
    """Returns the faults and the names of the cases of misuse that match. A handheld robot has only the latter."""
    from eyecell.evaluation.campaigns.misuse import MISUSES

    robot = load_robot(settings.robot)
    faults, misuses = () if is_handheld(robot) else FAULTS, [case.name for case in MISUSES if case.suits(robot)]
    names, chosen = [*(fault.name for fault in faults), *misuses], set()
    for pattern in patterns:
        if not (matches := fnmatch.filter(names, pattern)):
            raise SettingsError(f"no fault is called {pattern!r} for this robot; they are {', '.join(names)}")
        chosen.update(matches)
    return [fault for fault in faults if fault.name in chosen], [name for name in misuses if name in chosen]


def _check(settings: CellSettings) -> None:
    if settings.scenario != "injection" or settings.host != "all":
        raise SettingsError("faults are injected into the scenario injection, on one computer")
    if settings.replay.bag or {getattr(settings.devices, device) for device in DEVICES} != {"sim"}:
        raise SettingsError("the faults need every device to be simulated")


def _in_one_process(settings: CellSettings, chosen: list[Fault], misuses: list[str], seeds: int) -> Iterator["Verdict"]:
    from eyecell.cli.workers import map_over_cores
    from eyecell.evaluation.campaigns.fault_runs import run_faults_in_process
    from eyecell.evaluation.campaigns.misuse_runs import run_misuses

    runs = [partial(run_faults_in_process, settings, chosen)] if chosen else []
    runs += [partial(run_misuses, settings, misuses)] if misuses else []
    tasks = [partial(run, seed) for seed in range(settings.sim.seed, settings.sim.seed + seeds) for run in runs]
    for verdicts in map_over_cores(_carry_out, tasks, 0) if tasks else ():
        yield from verdicts


def _carry_out(task: Callable[[], list["Verdict"]]) -> list["Verdict"]:
    return task()


def _on_the_graph(
    settings: CellSettings, chosen: list[Fault], rounds: int, environment: dict[str, str], out: Path
) -> Iterator["Verdict"]:
    """Runs each fault with a seed of its own. Only a run that failed keeps its folder, without the large bag."""
    from eyecell.bringup.domain import claim_domain
    from eyecell.bringup.fault_injection import WITNESS, run_with_fault
    from eyecell.evaluation.campaigns.fault_runs import judge_live_run

    sim = {"leave_behind": True, "patience": NODE_TIMEOUT}
    changes = {"discovery": "localhost", "viewer.enabled": False, "sim": sim}
    for turn, fault in itertools.product(range(rounds), chosen):
        seed = settings.sim.seed + turn * len(FAULTS) + FAULTS.index(fault)
        cell = fault.draw(override(settings, changes), seed)
        folder = create_output(out.absolute() / f"seed-{seed}", "", cell.to_yaml())
        try:
            with claim_domain() as domain:
                began = run_with_fault(fault, cell, folder, environment, domain)
        finally:
            for bag in folder.glob(f"{BAG_FOLDER}*"):
                shutil.rmtree(bag)
        verdict = judge_live_run(folder / WITNESS, fault, cell, began)
        if not verdict.problem:
            shutil.rmtree(folder)
        yield verdict
