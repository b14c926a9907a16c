"""A procedure over many seeds, each in one process and without ROS."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eyecell.cell import CellSettings
from eyecell.cell.closed_loop import ClosedLoop
from eyecell.cell.loosened_limits import loosened_limits
from eyecell.cell.run_log import RunLog
from eyecell.evaluation.campaigns.csv_rows import CsvRows
from eyecell.evaluation.campaigns.shares import Share
from eyecell.evaluation.reports.page import Picture, Table, new_axes, write_report
from eyecell.evaluation.reports.plots import BASELINE, ESTIMATE
from eyecell.evaluation.scores import piercing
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

    @property
    def row(self) -> dict[str, object]:
        """The trial's cells in trials.csv."""
        ending = {"failure": self.failure, "outcome": self.result.value, "outcome_reason": self.reason}
        return {"seed": self.seed, **{metric.key: metric.value for metric in self.metrics}, **ending}


def run_trial(settings: CellSettings, spread: float, seed: int) -> Trial:
    """Runs one seed. The target is drawn from within `spread` of the set one, along x and along y, m."""
    settings = trial_settings(settings, spread, seed)
    return score_trial(settings, ClosedLoop(settings).run())


def trial_settings(settings: CellSettings, spread: float, seed: int) -> CellSettings:
    """Returns the settings with which `run_trial` runs."""
    target = settings.procedure.target + np.random.default_rng(seed).uniform(-spread, spread, 2)
    changes = {"target": target.tolist(), "auto_start": True, "auto_confirm": True}
    return override(settings, {"sim.seed": seed, "procedure": changes})


def score_trial(settings: CellSettings, log: RunLog) -> Trial:
    failure = log[topics.PROCEDURE_STATUS][-1].failure
    return Trial(settings.sim.seed, failure, create_scorer(settings, log).metrics(), judge_run(settings, log))


def report_trials(trials: Iterable[Trial], settings: CellSettings, out: Path) -> list[Metric]:
    """Writes each row of trials.csv as it comes, so a run that is stopped keeps its rows."""
    rows, done = CsvRows(out / "trials.csv"), []
    for trial in trials:
        rows.add(trial.row)
        done.append(trial)
    metrics = [Metric("seeds", "Seeds", len(done)), *count_results(done), *summarise_metrics(done)]
    pictures = [_picture(done, column) for column in _columns(done) if column[0].target]
    failures = [[str(trial.seed), trial.result.value, trial.reason] for trial in done if trial.result != Result.SUCCESS]
    tables = [Table("Seeds without success", ["Seed", "Outcome", "Reason"], failures)] if failures else []
    facts = worst_of(done, "seeds").facts
    facts |= {"simulated": True, "scenario": settings.scenario, "robot": settings.robot.name}
    facts |= {"loosened_limits": loosened_limits(settings)}
    summary = f"Simulated in one process, with the {settings.robot.name} robot. trials.csv has every seed."
    write_report(out, f"eyecell: {settings.scenario}", summary, facts, metrics, pictures, tables)
    return metrics


def worst_of(trials: Sequence[Trial], noun: str) -> Judgement:
    results = [trial.result for trial in trials]
    tally = ", ".join(f"{results.count(result)} {result.value}" for result in Result)
    worst = max(results, key=list(Result).index, default=None)
    return Judgement(worst, f"that is the worst of {len(trials)} {noun}: {tally}")


def count_results(trials: Sequence[Trial]) -> list[Metric]:
    results = [trial.result for trial in trials]
    return [
        *(Metric(r.name.lower(), f"  {r.value}", results.count(r), limit=1 if r.is_defect else None) for r in Result),
        Metric("passed", "That met every target", sum(trial.passed for trial in trials)),
    ]


def summarise_metrics(trials: Sequence[Trial], noun: str = "seed") -> list[Metric]:
    """Returns each metric's median, the worst value of each that has a target, and how well piercing was sensed."""
    return [*(metric for column in _columns(trials) for metric in _summarise(column, noun)), *_count_piercing(trials)]


def _columns(trials: Sequence[Trial]) -> list[tuple[Metric, ...]]:
    return list(zip(*(trial.metrics for trial in trials), strict=True))


def _summarise(column: tuple[Metric, ...], noun: str) -> list[Metric]:
    first, values = column[0], [metric.value for metric in column if metric.value is not None]
    if first.key == piercing.FALSE_CLAIM:  # It is counted instead.
        return []
    middle = float(np.median(values)) if values else None
    median = Metric(f"{first.key}_median", f"{first.label}: median {noun}", middle, first.unit)
    if not first.target:
        return [median]
    worst = (max if first.floor is None else min)(values, default=None)
    return [median, Metric(f"{first.key}_worst", f"  worst {noun}", worst, first.unit, first.limit, first.floor)]


def _count_piercing(trials: Sequence[Trial]) -> list[Metric]:
    runs = [{metric.key: metric for metric in trial.metrics} for trial in trials]
    if not runs or not runs[0].keys() >= {piercing.PIERCED, piercing.DELAY, piercing.FALSE_CLAIM}:
        return []
    pierced = [run for run in runs if run[piercing.PIERCED].value]
    in_time = Share(sum(run[piercing.DELAY].verdict == "met" for run in pierced), len(pierced))
    false_claims = sum(bool(run[piercing.FALSE_CLAIM].value) for run in runs)
    return [
        Metric("pierced_runs", "Runs that pierced", in_time.total),
        Metric("piercing_sensed", f"  and sensed it in under {piercing.MAX_DELAY_MS} ms", in_time.count),
        *in_time.metrics("piercing_sensed", "  as a share"),
        Metric("false_piercing_claims", "Runs that claimed piercing falsely", false_claims, limit=1),
    ]


def _picture(trials: list[Trial], column: tuple[Metric, ...]) -> Picture:
    first = column[0]
    figure, axes = new_axes("seed", first.unit)
    values = np.array([metric.value for metric in column], float)
    axes.plot([trial.seed for trial in trials], values, "o", color=ESTIMATE)
    axes.axhline(first.limit if first.limit is not None else first.floor or 0, color=BASELINE)
    return Picture(first.label.strip().capitalize(), f"The target is {first.target}.", figure)
