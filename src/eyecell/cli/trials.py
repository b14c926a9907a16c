"""`eyecell trials`."""

from functools import partial
from pathlib import Path

from eyecell.bringup.preflight import check_inputs
from eyecell.cell import CellSettings
from eyecell.cell.settings import PROCEDURES
from eyecell.cli import console
from eyecell.cli.workers import map_over_cores
from eyecell.errors import SettingsError
from eyecell.files.results import create_output


def run_trials(
    settings: CellSettings, seeds: int, spread: float, jobs: int, out: Path | None, move_aside: bool
) -> None:
    devices = settings.devices
    if settings.scenario not in PROCEDURES:
        raise SettingsError(f"trials are of {', '.join(PROCEDURES)}, not of {settings.scenario}")
    if {devices.camera, devices.fbg, devices.arm, devices.oct if settings.scenario == "injection" else "sim"} != {
        "sim"
    }:
        raise SettingsError("trials need every device to be simulated")
    check_inputs(settings)
    out = create_output(out, "trials", settings.to_yaml(), move_aside)
    console.say(f"Running {seeds} seeds of the {settings.scenario} into {out}")

    from eyecell.evaluation.campaigns.trials import report_trials, run_trial

    chosen = range(settings.sim.seed, settings.sim.seed + seeds)
    trials = map_over_cores(partial(run_trial, settings, spread), chosen, jobs)
    metrics = report_trials(console.progress(trials, seeds, "seeds"), settings, out)
    console.show_results("Simulated", metrics, out)
