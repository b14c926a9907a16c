import csv
import json
import shlex
import sys

import pytest

from eyecell.cli import trials
from eyecell.cli.main import main
from eyecell.evaluation.campaigns import patients
from eyecell.procedures.piercing import Piercing
from support.runs import eyecell


@pytest.fixture
def in_this_process(monkeypatch, capsys):
    """Runs a command without new processes, which would each label the photograph again."""
    monkeypatch.setattr(trials, "map_over_cores", lambda work, tasks, _: map(work, tasks))
    monkeypatch.setattr("gc.freeze", lambda: None)

    def run(*words):
        monkeypatch.setattr(sys, "argv", list(map(str, words)))
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code or 0, capsys.readouterr().err

    return run


def rows_in(folder):
    return list(csv.DictReader((folder / "trials.csv").read_text(encoding="utf-8").splitlines()))


@pytest.mark.slow
def test_a_patients_command_repeats_its_run_and_an_exception_loses_no_other(tmp_path, monkeypatch, in_this_process):
    loop = patients.ClosedLoop
    monkeypatch.setattr(patients, "ClosedLoop", lambda settings: loop(settings) if settings.sim.patient == 4 else 1 / 0)
    (config := tmp_path / "it's a $cell.yaml").write_text(
        "procedure: {max_sclera_force: 1.0e-6}\nsim.eye: {axial_length: 0.024, side: left, disease: drusen}"
    )
    flags = ["--config", config, "--set", "sim.patient=3", "--set", "seed=10", "--set", "sim.camera.rate=5"]
    flags += ["--robot", "hybrid,sher", "--spread", 2e-4, "--out", tmp_path / "all"]
    status, errors = in_this_process("eyecell", "trials", "injection", "--patients", 2, *flags)
    assert (status, "patient 3 with hybrid raised ZeroDivisionError" in errors) == (1, True)
    _, row = rows_in(tmp_path / "all")
    assert [row[key] for key in ("patient", "seed", "robot", "outcome")] == ["4", "14", "sher", "gave up"]
    assert in_this_process(*shlex.split(row["command"]), "--out", tmp_path / "one") == (0, "")
    assert rows_in(tmp_path / "one") == [row]
    assert (tmp_path / "one" / row["picture"]).read_bytes() == (tmp_path / "all" / row["picture"]).read_bytes()


@pytest.mark.parametrize(
    ("flags", "refusal"),
    [
        ("--seeds 30 --patients 2", "not both"),
        ("--seeds 2 --robot hybrid,sher", "only with --patients"),
        ("--patients 2 --robot hybrid,", "empty name"),
        ("--patients 2 --robot hybrid,nobody", "nobody"),
        (f"--patients 2 --set seed={2**63 - 2}", "the last patient"),
        ("--first 5", "needs --patients"),
        ("--patients 1 --first 9000", "kept for evaluation"),
        ("--patients 2 --first 8999", "kept for evaluation"),
        ("--seeds 1 --set sim.patient=9000", "kept for evaluation"),
    ],
)
def test_bad_flags_are_refused_in_one_line_before_any_run(tmp_path, monkeypatch, in_this_process, flags, refusal):
    monkeypatch.setattr(trials, "map_over_cores", lambda *_: pytest.fail("a run was started"))
    status, errors = in_this_process("eyecell", "trials", "injection", *flags.split(), "--out", tmp_path / "out")
    assert (status, errors.count("\n"), refusal in errors, (tmp_path / "out").exists()) == (1, 1, True, False)


def test_a_seed_that_gives_up_is_counted_as_failed_with_its_reason(tmp_path):
    changes = ["--set", "sim.camera.rate=5", "--set", "procedure.max_sclera_force=1e-6"]
    result = eyecell("trials", "tracing", "--seeds", 2, "--jobs", 1, *changes, "--out", tmp_path / "out")
    assert result.returncode == 0, result.stderr
    rows = list(csv.DictReader((tmp_path / "out/trials.csv").read_text().splitlines()))
    assert [(row["seed"], row["failure"][:16]) for row in rows] == [
        ("0", "the sclera force"),
        ("1", "the sclera force"),
    ]
    assert json.loads((tmp_path / "out/metrics.json").read_text())["passed"] == 0


def test_a_false_success_heads_the_report_and_fails_the_command(tmp_path, monkeypatch, in_this_process):
    """The cell is made to believe in a piercing, at a depth of 50 µm that only dimples the ILM."""
    monkeypatch.setattr(Piercing, "sensed", True)
    monkeypatch.setattr(Piercing, "looks_intact", False)
    changes = ["--set", "sim.camera.rate=10", "--set", "procedure.relative_depth=0.2", "--set", "sim.eye.turn=0"]
    changes += ["--set", "procedure.hold_time=0.2", "--out", tmp_path]
    status, errors = in_this_process("eyecell", "trials", "injection", "--seeds", 1, *changes)
    assert (status, "1 ended in false success" in errors) == (1, True)
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert (metrics["outcome"], metrics["false_success"], metrics["passed"]) == ("false success", 1, 0)
    assert "never pierced" in (tmp_path / "trials.csv").read_text()
    assert "Outcome: false success" in (tmp_path / "report.html").read_text(encoding="utf-8")
