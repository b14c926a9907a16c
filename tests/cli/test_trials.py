import csv
import json

from support.runs import eyecell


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


def test_a_false_success_heads_the_report_and_fails_the_command(tmp_path):
    """A depth of 50 µm only dimples the ILM."""
    changes = ["--set", "sim.camera.rate=10", "--set", "procedure.relative_depth=0.2", "--set", "sim.eye.turn=0"]
    result = eyecell(
        "trials", "injection", "--seeds", 1, *changes, "--set", "procedure.hold_time=0.2", "--out", tmp_path
    )
    assert (result.returncode, "1 ended in false success" in result.stderr) == (1, True)
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert (metrics["outcome"], metrics["false_success"], metrics["passed"]) == ("false success", 1, 0)
    assert "never pierced" in (tmp_path / "trials.csv").read_text()
    assert "Outcome: false success" in (tmp_path / "report.html").read_text(encoding="utf-8")
