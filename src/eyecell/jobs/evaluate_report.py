"""One report over all runs of `eyecell eval`."""

from pathlib import Path

import numpy as np

from eyecell.cell import CellSettings
from eyecell.evaluation.reports.page import Picture, Table, new_axes, write_report
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files.tables import as_text, open_table
from eyecell.jobs.evaluate import Evaluation, Progress, evaluate

PLOTS = {
    "retina_error": ("Retina position error", "px", "At the image's centre, against the simulator's truth."),
    "tracking": ("Retina tracked", "%", "0 while it is lost."),
    "depth": ("Needle depth", "µm", "Below the ILM, by OCT."),
    "depth_error": ("Needle depth error", "µm", "Against the simulator's truth."),
    "force": ("Sclera force", "mN", "By the gratings."),
    "tip_error": ("Tip error", "mm", "The fused tip against the simulator's truth."),
}
MAX_LINES = 10


def evaluate_and_report(task: tuple[str, CellSettings, Path], progress: Progress | None = None) -> Evaluation:
    """Evaluates one run and writes its report, unless the mosaic or dense SLAM has written its own."""
    run, out = evaluate(*task, progress), task[2]
    if not (out / "report.html").exists():
        facts = {"input": run.name, "estimators": run.estimators, "failure": run.failure or None}
        summary = f"{run.name}. {run.failure or 'Run again offline: ' + ', '.join(run.estimators)}."
        write_report(out, "eyecell: evaluation", summary, facts, run.metrics, _plots([run]))
    return run


def report_many(runs: list[Evaluation], out: Path) -> list[Metric]:
    """Writes runs.csv and the report over all runs. Runs are numbered from 1, like their folders."""
    columns = {metric.key: metric for run in runs for metric in run.metrics}
    found = [{metric.key: metric for metric in run.metrics} for run in runs]
    with open_table(out / "runs.csv", ["run", "input", *columns, "failure"]) as writer:
        for number, (run, by_key) in enumerate(zip(runs, found, strict=True), start=1):
            values = [by_key[key].value if key in by_key else "" for key in columns]
            writer.writerow([number, as_text(run.name), *values, as_text(run.failure)])
    numbers = [str(number) for number in range(1, len(runs) + 1)]
    figures = [[m.label, *(row[key].shown if key in row else "" for row in found)] for key, m in columns.items()]
    inputs = [[number, run.name, run.failure] for number, run in zip(numbers, runs, strict=True)]
    tables = [Table("Runs", ["Run", "Input", "Failure"], inputs), Table("Figures", ["Run", *numbers], figures)]
    failed = sum(bool(run.failure) for run in runs)
    metrics = [Metric("runs", "Runs", len(runs)), Metric("failed_runs", "Failed", failed)]
    write_report(out, "eyecell: evaluation", "runs.csv has the same figures.", {}, metrics, _plots(runs), tables)
    return metrics


def _plots(runs: list[Evaluation]) -> list[Picture]:
    pictures = []
    for name, (title, unit, caption) in PLOTS.items():
        series = [(number, run.series[name]) for number, run in enumerate(runs, 1) if name in run.series]
        lines = [(number, one.samples) for number, one in series if one.count]
        if not lines:
            continue
        figure, axes = new_axes("s from the first sample", unit)
        for number, samples in lines[:MAX_LINES]:
            stamps, values = np.transpose(samples)
            axes.plot(stamps - stamps[0], values, linewidth=1, label=f"run {number}")
        if len(runs) > 1:
            axes.legend(fontsize=8)
        if len(lines) > MAX_LINES:
            caption += f" The first {MAX_LINES} runs."
        pictures.append(Picture(title, caption, figure))
    return pictures
