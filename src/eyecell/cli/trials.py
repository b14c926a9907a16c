"""`eyecell trials`."""

from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Annotated

import typer

from eyecell.cell import CellSettings
from eyecell.cell.loosened_limits import loosened_limits
from eyecell.cli import console
from eyecell.cli.options import Job
from eyecell.cli.workers import map_over_cores
from eyecell.errors import SettingsError
from eyecell.evaluation.scores.metrics import Metric
from eyecell.registry import SCENARIOS
from eyecell.settings import override

DEFAULT_SEEDS, DEFAULT_SPREAD = 30, 1e-3
DEFECTS = ("harm", "false_success")
FIRST_HELD_OUT = 9000
"""Patients from this one up are kept for evaluation, so that nothing is tuned on them."""

Robots = Annotated[
    str | None,
    typer.Option(metavar="R", help="hybrid, sher, micron or a URDF file. With --patients, hybrid,sher takes turns."),
]
Seeds = Annotated[
    int | None, typer.Option(metavar="N", min=1, max=10_000, help="How many, from sim.seed on. By default, 30.")
]
Patients = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=10_000, help="Run this many drawn patients instead."),
]
First = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="The first of those patients. By default, sim.patient or 1.")
]
Spread = Annotated[
    float | None,
    typer.Option(metavar="M", min=0, max=3e-3, help="How far the targets scatter: 0.001, or 0 with --patients."),
]


def trials(
    job: Job,
    scenario: Annotated[str, typer.Argument(help="injection, tracing, photocoagulation or an installed package's.")],
    robot: Robots = None,
    seeds: Seeds = None,
    patients: Patients = None,
    first: First = None,
    spread: Spread = None,
    jobs: Annotated[int, typer.Option(metavar="N", min=0, max=256, help="Runs at a time. 0 means one a core.")] = 0,
) -> None:
    """Run a simulated procedure over many seeds or patients, without ROS, and score each against the truth."""
    if seeds and patients:
        raise SettingsError("give --seeds or --patients, not both; each patient has a seed of its own")
    if first and not patients:
        raise SettingsError("--first needs --patients")
    robots = _split_robots(robot)
    if patients:
        _run_patients(job, scenario, robots, first, patients, spread or 0.0, jobs)
    elif len(robots) > 1:
        raise SettingsError("several robots take turns only with --patients")
    else:
        _run_seeds(job, scenario, robot, seeds or DEFAULT_SEEDS, DEFAULT_SPREAD if spread is None else spread, jobs)


def _split_robots(text: str | None) -> list[str | None]:
    if text is None or "," not in text or Path(text).is_file():
        return [text]
    if not all(names := [name.strip() for name in text.split(",")]):
        raise SettingsError(f"--robot {text} has an empty name")
    return [*names]


def _checked_settings(job: Job, scenario: str, robot: str | None) -> CellSettings:
    from eyecell.bringup.preflight import check_inputs

    settings = job.settings({"scenario": scenario, "robot": robot})
    if not (steers_by := settings.chosen_scenario.steers_by):
        procedures = [name for name in SCENARIOS.names if SCENARIOS.load(name).steers_by]
        raise SettingsError(f"trials are of {', '.join(procedures)}, not of {settings.scenario}")
    if any(getattr(settings.devices, device) != "sim" for device in ("fbg", "arm", *steers_by)):
        raise SettingsError("trials need every device to be simulated")
    check_inputs(settings)
    return settings


def _refuse_held_out(patient: int) -> None:
    if patient >= FIRST_HELD_OUT:
        raise SettingsError(f"patient {patient} is not run: those from {FIRST_HELD_OUT} up are kept for evaluation")


def _begin(job: Job, settings: CellSettings, runs: str) -> Path:
    for sentence in loosened_limits(settings):
        console.warn(sentence)
    out = job.create_output("trials", settings)
    console.say(f"Running {runs} of the {settings.scenario} into {out}")
    return out


def _run_seeds(job: Job, scenario: str, robot: str | None, count: int, spread: float, jobs: int) -> None:
    settings = _checked_settings(job, scenario, robot)
    _refuse_held_out(settings.sim.patient)
    out = _begin(job, settings, f"{count} seeds")

    from eyecell.evaluation.campaigns.trials import report_trials, run_trial

    chosen = range(settings.sim.seed, settings.sim.seed + count)
    results = map_over_cores(partial(run_trial, settings, spread), chosen, jobs)
    metrics = report_trials(console.progress(results, count, "seeds"), settings, out)
    console.show_results("Simulated", metrics, out)
    _end(f"{count} seeds", metrics, out, [])


def _run_patients(
    job: Job, scenario: str, robots: list[str | None], first: int | None, count: int, spread: float, jobs: int
) -> None:
    turns = [(_checked_settings(job, scenario, robot), _flags(job, robot)) for robot in robots]
    settings = turns[0][0]
    first = first or settings.sim.patient or 1
    numbers = range(first, first + count)
    _refuse_held_out(numbers[-1])
    override(settings, {"sim.seed": settings.sim.seed + numbers[-1]}, "the last patient")  # Refuses one too large.
    out = _begin(job, settings, f"patients {first} to {numbers[-1]}")

    from eyecell.evaluation.campaigns.patient_report import report_patients
    from eyecell.evaluation.campaigns.patients import PatientTask, run_patient

    tasks = [PatientTask(own, number, spread, flags) for number, (own, flags) in zip(numbers, cycle(turns))]
    results = map_over_cores(partial(run_patient, out), tasks, jobs)
    campaign = report_patients(console.progress(results, count, "patients"), settings, out)
    console.say("Outcomes: count, share and 95% interval")
    for result, share in campaign.total.shares.items():
        console.say(f"  {result.value:<14}{share}")
    console.show_results("Simulated", campaign.metrics, out)
    _end(f"{count} patients", campaign.metrics, out, [f"{r.name} raised {r.error}" for r in campaign.runs if r.error])


def _flags(job: Job, robot: str | None) -> tuple[str, ...]:
    """Returns the flags that give the same settings again, but for the patient's number."""
    changes = [change for change in job.changes or [] if change.partition("=")[0].strip() != "sim.patient"]
    flags = [("--robot", robot), ("--config", job.config), *(("--set", change) for change in changes)]
    return tuple(word for flag, value in flags if value is not None for word in (flag, str(value)))


def _end(runs: str, metrics: list[Metric], out: Path, errors: list[str]) -> None:
    """Exits with 1 after an exception, harm or a false success."""
    defects = [f"{m.value} ended in {m.label.strip()}" for m in metrics if m.key in DEFECTS and m.value]
    if defects:
        errors = [*errors, f"of {runs}, {' and '.join(defects)}; see {out / 'trials.csv'}"]
    for error in errors:
        console.fail(error)
    if errors:
        raise typer.Exit(1)
