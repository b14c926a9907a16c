"""A procedure over many seeds, each in one process and without ROS."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eyecell.cell import CellSettings
from eyecell.cell.closed_loop import ClosedLoop
from eyecell.cell.loosened_limits import loosened_limits
from eyecell.evaluation.reports.page import Picture, Table, new_axes, write_report
from eyecell.evaluation.reports.plots import BASELINE, ESTIMATE
from eyecell.evaluation.scores.judgement import Judgement, Result, judge_run
from eyecell.evaluation.scores.metrics import Metric
from eyecell.evaluation.scores.scorer import create_scorer
from eyecell.messages import topics
from eyecell.settings import override


@dataclass(frozen=True)
class Trial:
    seed: int
    failure: str
    metrics: list[Metric]
    judgement: Judgement | None = None

    @property
    def result(self) -> Result:
        judged = self.judgement and self.judgement.result
        return judged or (Result.GAVE_UP if self.failure else Result.SUCCESS)

    @property
    def reason(self) -> str:
        return self.judgement.reason if self.judgement else self.failure

    @property
    def passed(self) -> bool:
        return self.result is Result.SUCCESS and all(m.verdict == "met" for m in self.metrics if m.target)


def run_trial(settings: CellSettings, spread: float, seed: int) -> Trial:
    """Runs one seed. The target is drawn from within `spread` of the set one, along x and along y, m."""
    target = settings.procedure.target + np.random.default_rng(seed).uniform(-spread, spread, 2)
    changes = {"target": target.tolist(), "auto_start": True, "auto_confirm": True}
    settings = override(settings, {"sim.seed": seed, "procedure": changes})
    log = ClosedLoop(settings).run()
    failure = log[topics.PROCEDURE_STATUS][-1].failure
    return Trial(seed, failure, create_scorer(settings, log).metrics(), judge_run(settings, log))


def report_trials(trials: Iterable[Trial], settings: CellSettings, out: Path) -> list[Metric]:
    """Writes each row of trials.csv as it comes, so a run that is stopped keeps its rows."""
    done: list[Trial] = []
    with (out / "trials.csv").open("w", newline="", encoding="utf-8", buffering=1) as file:
        writer = csv.writer(file, lineterminator="\n")
        for trial in trials:
            if not done:
                writer.writerow(
                    ["seed", *(metric.key for metric in trial.metrics), "failure", "outcome", "outcome_reason"]
                )
            values = [metric.value for metric in trial.metrics]
            writer.writerow([trial.seed, *values, trial.failure, trial.result.value, trial.reason])
            done.append(trial)
    counts = {result: sum(trial.result is result for trial in done) for result in Result}
    metrics = [
        Metric("seeds", "Seeds", len(done)),
        *(
            Metric(r.name.lower(), f"  {r.value}", count, limit=1 if r.is_defect else None)
            for r, count in counts.items()
        ),
        Metric("passed", "That met every target", sum(trial.passed for trial in done)),
    ]
    pictures = []
    for column in zip(*(trial.metrics for trial in done), strict=True):
        metrics += _summarise(column)
        pictures += [_picture(done, column)] if column[0].target else []
    failures = [[str(trial.seed), trial.result.value, trial.reason] for trial in done if trial.result != Result.SUCCESS]
    tables = [Table("Seeds without success", ["Seed", "Outcome", "Reason"], failures)] if failures else []
    worst = next((result for result in reversed(Result) if counts[result]), None)
    tally = ", ".join(f"{count} {result.value}" for result, count in counts.items())
    facts = Judgement(worst, f"that is the worst of {len(done)} seeds: {tally}").facts
    facts |= {"simulated": True, "scenario": settings.scenario, "robot": settings.robot.name}
    facts |= {"loosened_limits": loosened_limits(settings)}
    summary = f"Simulated in one process, with the {settings.robot.name} robot. trials.csv has every seed."
    write_report(out, f"eyecell: {settings.scenario}", summary, facts, metrics, pictures, tables)
    return metrics


def _summarise(column: tuple[Metric, ...]) -> list[Metric]:
    first, values = column[0], [metric.value for metric in column if metric.value is not None]
    middle = float(np.median(values)) if values else None
    median = Metric(f"{first.key}_median", f"{first.label}: median seed", middle, first.unit)
    if not first.target:
        return [median]
    worst = (max if first.floor is None else min)(values, default=None)
    return [median, Metric(f"{first.key}_worst", "  worst seed", worst, first.unit, first.limit, first.floor)]


def _picture(trials: list[Trial], column: tuple[Metric, ...]) -> Picture:
    first = column[0]
    figure, axes = new_axes("seed", first.unit)
    values = np.array([metric.value for metric in column], float)
    axes.plot([trial.seed for trial in trials], values, "o", color=ESTIMATE)
    axes.axhline(first.limit if first.limit is not None else first.floor or 0, color=BASELINE)
    return Picture(first.label.strip().capitalize(), f"The target is {first.target}.", figure)
