"""The examples, installed and run as docs/extending.md says."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

from eyecell.cell import load_settings
from eyecell.geometry.microscope import Microscope
from eyecell.sim.sensors.microscope import SimulatedMicroscope
from eyecell.sim.settings import CameraSettings
from eyecell.vision.settings import TipDetectorSettings
from eyecell.vision.tip_detector import find_tip
from support.clips import write_frames
from support.runs import PATIENCE, LiveRun, eyecell
from support.scenes import DIAMETERS, needle_at

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment of a Python in which the example package is installed."""
    folder = tmp_path_factory.mktemp("site")
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*install, "--quiet", "--target", folder, EXAMPLES / "lab_package"], check=True)
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}


def test_the_added_procedure_runs_with_its_own_settings_and_scorer(installed, tmp_path):
    changes = ["--set", "plugin.height=0.2e-3", "--set", "sim.camera.rate=10"]
    result = eyecell("trials", "hover", "--seeds", 1, *changes, "--out", tmp_path, env=installed)
    assert result.returncode == 0, result.stderr
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert (metrics["scenario"], metrics["passed"]) == ("hover", 1)
    assert 0 < metrics["height_error_max_um_worst"] < 45, "the default height would be 50 µm off"


@pytest.mark.graph
@pytest.mark.usefixtures("ros_environment")
def test_the_added_procedure_runs_live_and_its_bag_opens_without_the_package(installed, tmp_path):
    with LiveRun(tmp_path / "run", "hover", "--duration", 0.5, "tip_detector.method:=marker", **installed) as run:
        assert run.finish() == 0, run.output
    metrics = json.loads((tmp_path / "run/metrics.json").read_text())
    assert (metrics["scenario"], metrics["phase"], metrics["height_error_max_um"]) == ("hover", "align", None)
    assert load_settings(None, [("bag", str(tmp_path / "run"))]).tip_detector.method == "marker"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run hover --set plugin.height=1", "bad value '1' for plugin.height"),
        ("run injection --set plugin.height=2e-4", "unknown setting 'plugin.height'"),
        ("run hovre", "teleop, mosaic, dense_slam, hover"),
    ],
)
def test_the_added_procedures_settings_are_checked(installed, tmp_path, arguments, cause):
    result = eyecell(*arguments.split(), cwd=tmp_path, env=installed)
    assert result.returncode == 1
    assert cause in result.stderr


def test_the_added_detector_finds_the_needle_and_says_when_there_is_none(installed, tmp_path):
    camera = SimulatedMicroscope(CameraSettings(), Microscope(), DIAMETERS, np.random.default_rng(0))
    images = [camera.render(needle_at(np.array([x, 0.5e-3, -11e-3]))) for x in (-1e-3, 1e-3, 20e-3)]
    (frames := tmp_path / "frames").mkdir()
    for index, image in enumerate(images):
        cv2.imwrite(str(frames / f"{index}.png"), image)
    result = eyecell("slam", frames, "--set", "tip_detector.method=grey", "--out", tmp_path / "out", env=installed)
    assert result.returncode == 0, result.stderr
    *seen, unseen = csv.DictReader((tmp_path / "out/tips.csv").read_text().splitlines())
    for row, image in zip(seen, images, strict=False):
        assert [float(row["u"]), float(row["v"])] == pytest.approx(find_tip(image, TipDetectorSettings()), abs=8)
    assert unseen["u"] == ""


def test_the_library_script_follows_the_retina(tmp_path):
    command = [sys.executable, EXAMPLES / "track_video.py", write_frames(tmp_path / "frames", 4)]
    last = subprocess.check_output(command, text=True, timeout=PATIENCE).splitlines()[-1].split()
    assert [float(value) for value in last[3:5]] == pytest.approx([12, -6], abs=0.5)
