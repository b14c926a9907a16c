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
