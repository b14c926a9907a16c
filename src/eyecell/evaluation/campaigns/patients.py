"""Runs a procedure on one drawn patient, in a worker of `eyecell trials --patients`."""

import shlex
import traceback
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eyecell.cell import CellSettings
from eyecell.cell.closed_loop import ClosedLoop
from eyecell.evaluation.campaigns.trials import Trial, score_trial, trial_settings
from eyecell.evaluation.reports.failure import draw_failure
from eyecell.evaluation.scores.judgement import Result
from eyecell.settings import override

FOLDER = "patients"
"""The folder of the pictures and tracebacks, under the campaign's own."""


@dataclass(frozen=True)
class PatientTask:
    settings: CellSettings
    """The campaign's settings, with this run's robot."""
    patient: int
    spread: float
    flags: tuple[str, ...] = ()
    """The `--robot`, `--config` and `--set` that gave those settings, as words of a command."""

    @property
    def run_settings(self) -> CellSettings:
        drawn = override(self.settings, {"sim.patient": self.patient})
        return trial_settings(drawn, self.spread, self.settings.sim.seed + self.patient)

    @property
    def command(self) -> str:
        """The shell command that repeats this run alone."""
        words = ["eyecell", "trials", self.settings.scenario, "--patients", "1", "--first", str(self.patient)]
        words += self.flags
        if self.spread:
            words += ["--spread", repr(self.spread)]
        return shlex.join(words)


@dataclass(frozen=True)
class PatientRun:
    patient: int
    seed: int
    robot: str
    values: dict[str, Any]
    """The drawn values, by their keys."""
    command: str
    trial: Trial | None = None
    """None if the run raised an exception before it was judged."""
    picture: str = ""
    """The picture's path from the campaign's folder. A success has none."""
    error: str = ""
    """The exception that the run or its picture raised."""

    @property
    def name(self) -> str:
        return f"patient {self.patient} with {self.robot}"


def run_patient(out: Path, task: PatientTask) -> PatientRun:
    """Runs and scores one patient, and saves a picture unless it is a success. An exception is returned, not raised."""
    settings, stem = task.run_settings, f"{FOLDER}/{task.patient}"
    run = PatientRun(task.patient, settings.sim.seed, settings.robot.name, settings.sim.patient_values, task.command)
    (out / FOLDER).mkdir(exist_ok=True)
    try:
        log = ClosedLoop(settings).run()
        run = replace(run, trial=(trial := score_trial(settings, log)))
        if trial.result is not Result.SUCCESS:
            draw_failure(settings, log).savefig(out / f"{stem}.jpg", dpi=100, pil_kwargs={"quality": 85})
            run = replace(run, picture=f"{stem}.jpg")
    except Exception as error:
        (out / f"{stem}.txt").write_text(traceback.format_exc(), encoding="utf-8", errors="replace")
        run = replace(run, error=f"{type(error).__name__}: {error}")
    return run
