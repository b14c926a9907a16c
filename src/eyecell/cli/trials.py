"""`eyecell trials`."""

from functools import partial
from typing import Annotated

import typer

from eyecell.cell.loosened_limits import loosened_limits
from eyecell.cli import console
from eyecell.cli.options import Job, RobotName
from eyecell.errors import SettingsError
from eyecell.registry import SCENARIOS


def trials(
    job: Job,
    scenario: Annotated[str, typer.Argument(help="injection, tracing, photocoagulation or an installed package's.")],
    robot: RobotName = None,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, max=10_000, help="How many, from sim.seed on.")] = 30,
    spread: Annotated[float, typer.Option(metavar="M", min=0, max=3e-3, help="How far the targets scatter.")] = 1e-3,
    jobs: Annotated[int, typer.Option(metavar="N", min=0, max=256, help="Seeds at a time. 0 means one a core.")] = 0,
) -> None:
    """Run a simulated procedure over many seeds, without ROS, and score each against the truth."""
    from eyecell.bringup.preflight import check_inputs
    from eyecell.cli.workers import map_over_cores

    settings = job.settings({"scenario": scenario, "robot": robot})
    if not (steers_by := settings.chosen_scenario.steers_by):
        procedures = [name for name in SCENARIOS.names if SCENARIOS.load(name).steers_by]
        raise SettingsError(f"trials are of {', '.join(procedures)}, not of {settings.scenario}")
    if any(getattr(settings.devices, device) != "sim" for device in ("fbg", "arm", *steers_by)):
        raise SettingsError("trials need every device to be simulated")
    check_inputs(settings)
    for sentence in loosened_limits(settings):
        console.warn(sentence)
    out = job.create_output("trials", settings)
    console.say(f"Running {seeds} seeds of the {settings.scenario} into {out}")

    from eyecell.evaluation.campaigns.trials import report_trials, run_trial

    chosen = range(settings.sim.seed, settings.sim.seed + seeds)
    results = map_over_cores(partial(run_trial, settings, spread), chosen, jobs)
    metrics = report_trials(console.progress(results, seeds, "seeds"), settings, out)
    console.show_results("Simulated", metrics, out)
    if defects := [
        f"{m.value} ended in {m.label.strip()}" for m in metrics if m.key in ("harm", "false_success") and m.value
    ]:
        console.fail(f"of {seeds} seeds, {' and '.join(defects)}; see {out / 'trials.csv'}")
        raise typer.Exit(1)
