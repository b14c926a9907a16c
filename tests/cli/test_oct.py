import csv

import numpy as np
import pytest

from eyecell.sim.needle_rig import NeedleRig
from support.runs import eyecell

SPACING = "4e-6,40e-6,6.25e-6"


def test_each_volume_keeps_its_row_whether_it_shows_a_needle_or_not(tmp_path):
    rig, depths = NeedleRig(0), []
    for name, depth in (("1", -200e-6), ("2", 100e-6), ("10", -4e-3)):
        volume, truth = rig.scan(depth)
        np.save(tmp_path / f"{name}.npy", volume.voxels)
        depths.append(truth.depth)
    (tmp_path / "=cut.npy").write_bytes((tmp_path / "1.npy").read_bytes()[:999])
    result = eyecell("oct", ".", "--spacing", SPACING, "--out", "out", cwd=tmp_path)
    assert (result.returncode, len(result.stderr.splitlines())) == (0, 1), result.stderr
    rows = list(csv.DictReader((tmp_path / "out/needle.csv").read_text().splitlines()))
    assert [(row["source"], row["status"]) for row in rows] == [
        ("1.npy", "seen"), ("2.npy", "predicted"), ("10.npy", "no needle"), ("'=cut.npy", "unreadable"),
    ]  # fmt: skip
    assert [float(row["depth"]) for row in rows[:2]] == pytest.approx(depths[:2], abs=12e-6)
    assert rows[2]["tip_x"] == ""
    assert [row["rpe_sure"] for row in rows] == ["1", "1", "0", ""]
    layers = list(csv.DictReader((tmp_path / "out/layers.csv").read_text().splitlines()))
    assert len(layers) == 3 * 11 * 256
    in_shadow, beside_it = layers[5 * 256 + 60], layers[5 * 256 + 220]
    assert [row[key] for row in (in_shadow, beside_it) for key in ("ilm_sure", "rpe_sure")] == ["0", "0", "1", "1"]
    assert (tmp_path / "out/report.html").read_text(encoding="utf-8").count("<img") == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [([], "states no spacing"), (["--spacing", "4,40,6"], "is it in metres"), (["--spacing", "4e-6"], "three numbers")],
)
def test_a_missing_or_wrong_spacing_is_one_line_and_makes_no_folder(tmp_path, arguments, message):
    np.save(tmp_path / "a.npy", np.zeros((64, 3, 32), np.uint8))
    result = eyecell("oct", "a.npy", *arguments, "--out", "out", cwd=tmp_path)
    [line] = result.stderr.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()
