"""Writes trials.csv, metrics.json and report.html for a campaign over drawn patients."""

import base64
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from eyecell.cell import CellSettings
from eyecell.cell.loosened_limits import loosened_limits
from eyecell.evaluation.campaigns import patient_groups as grouping
from eyecell.evaluation.campaigns.csv_rows import CsvRows
from eyecell.evaluation.campaigns.patient_chart import chart_outcomes, group_label
from eyecell.evaluation.campaigns.patient_groups import DISEASE, Group
from eyecell.evaluation.campaigns.patients import PatientRun
from eyecell.evaluation.campaigns.trials import count_results, summarise_metrics, worst_of
from eyecell.evaluation.reports.drawn_values import unit_of
from eyecell.evaluation.reports.page import Table, write_page
from eyecell.evaluation.scores.judgement import Result
from eyecell.evaluation.scores.metrics import Metric, write_metrics

MAX_EMBEDDED_BYTES, MAX_LISTED, MAX_NAMED = 8_000_000, 1000, 12
"""The limits of the page: for its pictures of runs, for the runs that it lists, and for the patients of a reason."""
REASON_TITLES = {
    Result.HARM: "Kinds of harm",
    Result.FALSE_SUCCESS: "Kinds of false success",
    Result.GAVE_UP: "Reasons for giving up",
}
OUTCOME_HEADINGS = ["Runs", *(result.value.capitalize() for result in Result)]


@dataclass(frozen=True)
class Campaign:
    runs: list[PatientRun]
    total: Group
    metrics: list[Metric]


def report_patients(runs: Iterable[PatientRun], settings: CellSettings, out: Path) -> Campaign:
    """Writes each row of trials.csv as it comes, and the rest at the end."""
    rows, done = CsvRows(out / "trials.csv"), []
    for run in runs:
        rows.add(_row(run))
        done.append(run)
    judged, trials = [run for run in done if run.trial], [run.trial for run in done if run.trial]
    errors = Metric("errors", "Runs that raised an exception", sum(bool(run.error) for run in done), limit=1)
    metrics = [Metric("patients", "Patients", len(done)), *count_results(trials), errors]
    metrics += summarise_metrics(trials, "run")
    total, by_quantity = grouping.count_outcomes(judged, "all"), grouping.group_by_quantity(judged)
    by_kind = {
        "disease": grouping.group_by(judged, lambda run: run.values[DISEASE]),
        "robot": grouping.group_by(judged, lambda run: run.robot),
    }
    reasons = {result: grouping.group_reasons(judged, result) for result in REASON_TITLES}
    robots = list(dict.fromkeys(run.robot for run in done))
    facts = worst_of(trials, "patients").facts | {"simulated": True, "scenario": settings.scenario}
    facts |= {"robot": ",".join(robots), "loosened_limits": loosened_limits(settings), "total": total.facts}
    facts |= {f"by_{kind}": _facts_of(groups) for kind, groups in by_kind.items()}
    facts["by_quantity"] = {key: _facts_of(groups) for key, groups in by_quantity.items()}
    facts["reasons"] = {result.name.lower(): patients for result, patients in reasons.items()}
    facts["raised"] = {run.name: run.error for run in done if run.error}
    write_metrics(out, facts, metrics)
    write_page(
        out,
        "patients.html",
        title=f"eyecell: {settings.scenario} on drawn patients",
        summary=f"Simulated in one process, with {' and '.join(robots)}. trials.csv has every run.",
        facts=facts,
        metrics=metrics,
        first_tables=[_outcome_table(total, by_kind), *_reason_tables(reasons)],
        chart=chart_outcomes(by_kind | by_quantity) if judged else None,
        quantities=_quantity_table(by_quantity),
        **_failures(done, out),
    )
    return Campaign(done, total, metrics)


def _row(run: PatientRun) -> dict[str, object]:
    row: dict[str, object] = {"patient": run.patient, "robot": run.robot, "seed": run.seed}
    row |= run.trial.row if run.trial else {"outcome": "error"}
    row |= {"error": run.error, "picture": run.picture, "command": run.command}
    for key, value in run.values.items():
        is_vector = isinstance(value, tuple)
        row |= {f"{key}[{index}]": part for index, part in enumerate(value)} if is_vector else {key: value}
    return row


def _facts_of(groups: list[Group]) -> dict[str, object]:
    return {group.name: group.facts for group in groups}


def _cells(group: Group) -> list[str]:
    return [str(group.runs), *map(str, group.shares.values())]


def _outcome_table(total: Group, by_kind: Mapping[str, list[Group]]) -> Table:
    rows = [[f"{kind}: {group.name}", *_cells(group)] for kind, groups in by_kind.items() for group in groups]
    title = "Outcomes: count, share and 95% interval"
    return Table(title, ["", *OUTCOME_HEADINGS], [[total.name, *_cells(total)], *rows])


def _quantity_table(by_quantity: Mapping[str, list[Group]]) -> Table:
    rows = [
        ["" if index else key, f"{group_label(key, group)} {unit_of(key)[1]}", *_cells(group)]
        for key, groups in by_quantity.items()
        for index, group in enumerate(groups)
    ]
    return Table("", ["Quantity", "Values", *OUTCOME_HEADINGS], rows)


def _reason_tables(reasons: Mapping[Result, dict[str, list[int]]]) -> Iterator[Table]:
    for result, title in REASON_TITLES.items():
        rows = [[reason, str(len(patients)), _first_of(patients)] for reason, patients in reasons[result].items()]
        if rows:
            yield Table(title, ["Reason", "Runs", "Patients"], rows)


def _first_of(patients: list[int]) -> str:
    return ", ".join(map(str, patients[:MAX_NAMED])) + (", …" if len(patients) > MAX_NAMED else "")


def _failures(runs: list[PatientRun], out: Path) -> dict[str, object]:
    """Returns the runs without success, the worst first, each with its picture's data URL while there is room."""
    failed = [run for run in runs if not run.trial or run.trial.result is not Result.SUCCESS]
    failed.sort(key=lambda run: -list(Result).index(run.trial.result) if run.trial else -len(Result))
    room, listed = MAX_EMBEDDED_BYTES, []
    for run in failed[:MAX_LISTED]:
        data = base64.b64encode((out / run.picture).read_bytes()).decode() if run.picture and room > 0 else ""
        room -= len(data)
        listed.append((run, f"data:image/jpeg;base64,{data}" if data and room >= 0 else ""))
    return {"failures": listed, "unlisted": len(failed) - len(listed)}
