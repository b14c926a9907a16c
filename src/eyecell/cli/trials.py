"""`eyecell trials`."""

from functools import partial

from eyecell.bringup.preflight import check_inputs
from eyecell.cell import CellSettings
from eyecell.cli import console
from eyecell.cli.options import Job
from eyecell.cli.workers import map_over_cores
from eyecell.errors import SettingsError
from eyecell.registry import SCENARIOS


def run_trials(settings: CellSettings, seeds: int, spread: float, jobs: int, job: Job) -> None:
    scenario = settings.chosen_scenario
    if not scenario.steers_by:
        procedures = [name for name in SCENARIOS.names if SCENARIOS.load(name).steers_by]
        raise SettingsError(f"trials are of {', '.join(procedures)}, not of {settings.scenario}")
    if any(getattr(settings.devices, device) != "sim" for device in ("fbg", "arm", *scenario.steers_by)):
        raise SettingsError("trials need every device to be simulated")
    check_inputs(settings)
    out = job.create_output("trials", settings)
    console.say(f"Running {seeds} seeds of the {settings.scenario} into {out}")

    from eyecell.evaluation.campaigns.trials import report_trials, run_trial

    chosen = range(settings.sim.seed, settings.sim.seed + seeds)
    trials = map_over_cores(partial(run_trial, settings, spread), chosen, jobs)
    metrics = report_trials(console.progress(trials, seeds, "seeds"), settings, out)
    console.show_results("Simulated", metrics, out)
