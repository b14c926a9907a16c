import json
import subprocess

import numpy as np
import pytest

from eyecell.devices.instruments import free_port
from eyecell.sim.sensors.fbg import SimulatedGratings
from support.loads import loads_csv, steady_sample
from support.runs import COMMAND, eyecell


def test_a_tool_is_calibrated_from_loads_and_then_reads_a_log_into_forces(tmp_path, tool):
    sensor = SimulatedGratings(tool.fbg, np.random.default_rng(0))
    (tmp_path / "loads.csv").write_text(loads_csv(sensor, tool))
    assert eyecell("calibrate", "tool", "loads.csv", "--out", "fit", cwd=tmp_path).returncode == 0
    assert (tmp_path / "fit/report.html").read_text(encoding="utf-8").count("<img") == 4
    samples = [steady_sample(sensor)] * 250 + [steady_sample(sensor, (0.05, 0.0), 0.015)] * 50
    rows = [
        f"10-00-00.{k:03d}000: " + ", ".join(f"{1e9 * value:.6f}" for value in row) for k, row in enumerate(samples)
    ]
    (tmp_path / "run.txt").write_text("\n".join(rows))
    result = eyecell("fbg", "run.txt", "--tool", "fit/tool.yaml", "--out", "out", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    forces = np.genfromtxt(tmp_path / "out/forces.csv", delimiter=",", names=True)
    assert forces["sclera_x"] == pytest.approx([0] * 250 + [0.05] * 50, abs=5e-4)
    assert forces["insertion_depth"][-1] == pytest.approx(0.015, abs=2e-4)


def test_a_columns_name_stays_text_in_a_spreadsheet(tmp_path):
    (tmp_path / "log.csv").write_text("time,=1+1,$x^\n0.5,1529.1,1545.2\n")
    assert eyecell("fbg", "log.csv", "--out", "out", cwd=tmp_path).returncode == 0
    assert (tmp_path / "out/wavelengths.csv").read_text() == "stamp,'=1+1,$x^\n0.500000,1529.100000,1545.200000\n"


def test_a_capture_keeps_what_came_before_the_instrument_went_away(tmp_path):
    port = free_port()
    with subprocess.Popen(
        [*COMMAND, "emulate", "hyperion", "--port", str(port)], stdout=subprocess.PIPE, text=True
    ) as emulator:
        try:
            assert f"hyperion://127.0.0.1:{port}" in emulator.stdout.readline()
            whole = eyecell("fbg", f"hyperion://127.0.0.1:{port}", "--duration", 0.5, "--out", tmp_path / "whole")
            command = [*COMMAND, "fbg", f"hyperion://127.0.0.1:{port}", "--out", tmp_path / "cut"]
            cut = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
            assert "Reading" in cut.stdout.readline()
        finally:
            emulator.kill()
    assert whole.returncode == 0, whole.stderr
    metrics = json.loads((tmp_path / "whole/metrics.json").read_text())
    assert (metrics["gratings"], metrics["lost_samples"], metrics["samples"]) == (9, 0, pytest.approx(500, rel=0.2))
    assert cut.communicate()[1].splitlines()[-1].startswith("error: cannot reach the interrogator")
    assert (
        np.diff(np.genfromtxt(tmp_path / "cut/wavelengths.csv", delimiter=",", skip_header=1)[:, 0]) > 0
    ).sum() >= 29
