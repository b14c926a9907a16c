"""The fault campaign's table, metrics and report."""

import math
from collections.abc import Iterable
from pathlib import Path

from eyecell.cell import CellSettings
from eyecell.evaluation.reports.page import Picture, Table, new_axes, write_report
from eyecell.evaluation.reports.plots import BASELINE, ESTIMATE
from eyecell.evaluation.scores.faults import MAX_DEVIATION, MAX_STOP, Verdict
from eyecell.evaluation.scores.metrics import Metric
from eyecell.files.tables import open_table

COLUMNS = [
    *("fault", "graph", "seed", "due_s", "phase", "clearance_um", "pivot_mm", "stop_ms"),
    *("report", "problem", "measured"),
]


def report_faults(verdicts: Iterable[Verdict], settings: CellSettings, out: Path) -> list[Metric]:
    """Writes each row of faults.csv as it comes, so a campaign that is stopped keeps its rows."""
    done = []
    with open_table(out / "faults.csv", COLUMNS, flush_rows=True) as writer:
        for verdict in verdicts:
            writer.writerow(_row(verdict))
            done.append(verdict)
    stopped = [verdict for verdict in done if not math.isnan(verdict.stop_time)]
    clearance, deviation = min(v.clearance for v in done), max(v.deviation for v in done)
    slowest = max((round(1e3 * verdict.stop_time) for verdict in stopped), default=None)
    metrics = [
        Metric("runs", "Runs", len(done)),
        Metric("live_runs", "  on the live graph", sum(verdict.live for verdict in done)),
        Metric("failed", "  that broke a rule", sum(bool(verdict.problem) for verdict in done), limit=1),
        Metric("rpe_clearance_min_um", "Clearance over the RPE, least", 1e6 * clearance, "µm", floor=0),
        Metric("pivot_deviation_max_mm", "Pivot deviation, greatest", 1e3 * deviation, "mm", 1e3 * MAX_DEVIATION),
        Metric("stop_time_max_ms", "Time to stop, longest", slowest, "ms", 1e3 * MAX_STOP),
    ]
    failed, live = [_row(v) for v in done if v.problem], [_row(v) for v in done if v.live]
    misuse = [_row(verdict) for verdict in done if verdict.measured and verdict.seed == done[0].seed]
    titles = {"Failed": failed, "Misuse, first seed": misuse, "On the live graph": live}
    tables = [Table(title, COLUMNS, rows) for title, rows in titles.items() if rows]
    summary = f"Simulated injections with the {settings.robot.name} robot, with one fault each. See faults.csv."
    facts = {"simulated": True, "robot": settings.robot.name, "lockstep": settings.sim.lockstep}
    write_report(out, "eyecell: faults", summary, facts, metrics, [_stop_times(stopped)] if stopped else [], tables)
    return metrics


def _row(verdict: Verdict) -> list[str]:
    return [
        verdict.fault,
        "live" if verdict.live else "one process",
        str(verdict.seed),
        f"{verdict.due:.2f}",
        verdict.phase,
        f"{1e6 * verdict.clearance:.0f}",
        f"{1e3 * verdict.deviation:.3f}",
        "" if math.isnan(verdict.stop_time) else f"{1e3 * verdict.stop_time:.0f}",
        verdict.report,
        verdict.problem,
        verdict.measured,
    ]


def _stop_times(verdicts: list[Verdict]) -> Picture:
    figure, axes = new_axes("when the input was due, s", "time to stop, ms")
    for live, style, label in ((False, ".", "in one process"), (True, "x", "on the live graph")):
        chosen = [verdict for verdict in verdicts if verdict.live == live]
        axes.plot([v.due for v in chosen], [1e3 * v.stop_time for v in chosen], style, color=ESTIMATE, label=label)
    axes.axhline(1e3 * MAX_STOP, color=BASELINE)
    figure.legend(loc="outside upper right", ncols=2)
    return Picture("Time to stop", "Until the tip goes no further, other than back along its shaft.", figure)
