"""The report of a campaign over patients, from runs that are made up."""

import csv
import json
import shlex
from dataclasses import replace

import numpy as np
import pytest

from eyecell.cell import load_settings
from eyecell.cell.run_log import RunLog
from eyecell.evaluation.campaigns import patient_report, patients
from eyecell.evaluation.campaigns.csv_rows import CsvRows
from eyecell.evaluation.campaigns.patient_groups import group_by_quantity, group_reasons
from eyecell.evaluation.campaigns.patient_report import report_patients
from eyecell.evaluation.campaigns.patients import PatientRun, PatientTask, run_patient
from eyecell.evaluation.campaigns.shares import Share
from eyecell.evaluation.campaigns.trials import Trial, summarise_metrics
from eyecell.evaluation.scores.judgement import Judgement, Result
from eyecell.evaluation.scores.metrics import Metric
from eyecell.evaluation.scores.piercing import score_piercing
from eyecell.messages import topics
from eyecell.signals import ProcedureStatus, Truth

SETTINGS = load_settings()
HOSTILE = '=HYPERLINK("x")<script>'


def piercing_log(pierced, claimed):
    """Steps of 10 ms. The truth and the claim begin at these steps, or never."""
    messages = []
    for step in range(30):
        stamp, zero = 7 + step / 100, np.zeros(3)
        truth = Truth(stamp, np.eye(4), zero, zero, zero[:2], zero[:2], 0, 0, 0, step >= (pierced or 99))
        status = ProcedureStatus(stamp, "injection", "insert", False, "", zero, 0.5, step >= (claimed or 99))
        messages += [(topics.TRUE_STATE, truth), (topics.PROCEDURE_STATUS, status)]
    return RunLog(messages)


def made_up(number, result=Result.SUCCESS, reason="", **changes):
    values = {"sim.eye.disease": ["none", "oedema"][number % 2], "sim.eye.centre": (-3e-4 * number, 4e-4 * number, 0)}
    trial = Trial(number, reason, [Metric("error_um", "Error", number, "µm", 50)], Judgement(result, reason))
    run = PatientRun(number, number, ["hybrid", "sher"][number > 3], values | {"sim.backlash": 0.0}, "again", trial)
    return replace(run, **changes)


def rows_in(folder):
    with (folder / "trials.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("count", "total", "ends"), [(81, 263, (25.53, 36.62)), (0, 20, (0, 16.11)), (0, 0, (None, None))]
)
def test_a_share_has_wilsons_interval(count, total, ends):
    assert Share(count, total).percentages[1:] == pytest.approx(ends, abs=0.01)


@pytest.mark.parametrize(
    ("pierced", "claimed", "delay", "is_false"),
    [(5, 9, 40, 0), (5, 5, 0, 0), (5, 4, None, 1), (None, 4, None, 1), (5, None, None, 0), (None, None, None, 0)],
)
def test_a_claim_has_a_delay_unless_it_comes_before_the_piercing(pierced, claimed, delay, is_false):
    assert [metric.value for metric in score_piercing(piercing_log(pierced, claimed))] == [delay, is_false]


def test_a_late_a_missing_and_an_early_claim_do_not_count_as_sensed():
    cases = [(5, 14), (5, 15), (5, None), (5, 4), (None, 4), (None, None)]
    trials = [
        Trial(0, "", [Metric("pierced", "", int(bool(case[0]))), *score_piercing(piercing_log(*case))])
        for case in cases
    ]
    found = {metric.key: metric.value for metric in summarise_metrics(trials)}
    assert (found["pierced_runs"], found["piercing_sensed_percent"], found["false_piercing_claims"]) == (4, 25, 2)
    assert found["piercing_sensed_low_percent"] < 25 < found["piercing_sensed_high_percent"]


def test_a_vector_is_split_into_thirds_by_its_length_and_a_constant_is_left_out():
    runs = [made_up(number, Result.HARM if number > 4 else Result.SUCCESS) for number in range(1, 7)]
    [(key, thirds)] = group_by_quantity(runs).items()
    assert (key, [group.shares[Result.HARM].count for group in thirds]) == ("sim.eye.centre", [0, 0, 2])
    assert thirds[1].span == pytest.approx((1.5e-3, 2e-3))


def test_reasons_that_differ_only_in_their_numbers_are_one():
    reasons = ["no OCT", "moved at 1.4 mm/s", "moved at -12 mm/s", "moved at 3e-05 mm/s"]
    runs = [made_up(number, Result.GAVE_UP, reason) for number, reason in enumerate(reasons)]
    assert list(group_reasons(runs, Result.GAVE_UP).items()) == [("moved at N mm/s", [1, 2, 3]), ("no OCT", [0])]


@pytest.mark.parametrize("text", ["=1", "+1", "-1", "@a", "\t=1", "\r=1"])
def test_text_never_begins_a_formula_and_a_negative_number_stays_one(tmp_path, text):
    CsvRows(tmp_path / "trials.csv").add({"text": text, "number": -1.5})
    [row] = rows_in(tmp_path)
    assert (row["text"][0], row["number"]) == ("'", "-1.5")


def test_the_report_counts_each_group_and_shows_the_worst_pictures_that_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(patient_report, "MAX_EMBEDDED_BYTES", 6)
    (tmp_path / "mild.jpg").write_bytes(b"AAA")
    (tmp_path / "bad.jpg").write_bytes(b"BBB")

    def runs():
        yield made_up(1, trial=None, error="ValueError: <b>")
        assert [row["outcome"] for row in rows_in(tmp_path)] == ["error"]
        yield made_up(2, Result.GAVE_UP, HOSTILE, picture="mild.jpg")
        yield made_up(3)
        yield made_up(4, Result.HARM, "hit", picture="bad.jpg")
        yield made_up(5)

    report_patients(runs(), SETTINGS, tmp_path)
    rows, found = rows_in(tmp_path), json.loads((tmp_path / "metrics.json").read_text())
    assert [(row["patient"], row["error_um"]) for row in rows[:2]] == [("1", ""), ("2", "2")]
    assert (rows[1]["outcome_reason"], rows[1]["sim.eye.centre[0]"]) == (f"'{HOSTILE}", "-0.0006")
    assert (found["outcome"], found["patients"], found["errors"], found["error_um_median"]) == ("harm", 5, 1, 3.5)
    assert found["total"]["success"] == Share(2, 4).facts
    assert (found["by_disease"]["oedema"]["success"]["percent"], found["by_robot"]["sher"]["harm"]["count"]) == (100, 1)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("<script>" in page, "<b>" in page) == (False, False)
    assert page.index("Patient 1 ") < page.index("base64,QkJC") < page.index('href="mild.jpg"')


def test_a_run_that_raises_is_returned_by_name_with_its_traceback(tmp_path, monkeypatch):
    monkeypatch.setattr(patients, "ClosedLoop", lambda _: 1 / 0)
    run = run_patient(tmp_path, PatientTask(SETTINGS, 7, 0.0, ("--config", "it's mine.yaml")))
    assert (run.name, run.trial, run.error) == ("patient 7 with hybrid", None, "ZeroDivisionError: division by zero")
    assert "Traceback" in (tmp_path / "patients/7.txt").read_text()
    assert shlex.split(run.command)[-4:] == ["--first", "7", "--config", "it's mine.yaml"]
    assert report_patients([run], SETTINGS, tmp_path).total.runs == 0
