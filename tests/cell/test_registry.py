"""Robots and drivers from another package, through real entry points."""

import json
import os
import textwrap

import pytest

from support.runs import LiveRun, eyecell, read_bag

ENTRY_POINTS = """
[eyecell.robots]
lab_arm = lab:load_arm
hybrid = lab:absent
broken = lab:absent

[eyecell.interrogators]
lab = lab:Interrogator
"""
LAB = """
    import time

    import numpy as np

    from eyecell.robots.catalogue import RobotSettings, load_robot
    from eyecell.signals import Wavelengths


    def load_arm(settings):
        return load_robot(RobotSettings(name="sher"))


    class Interrogator:
        problem = ""

        def __init__(self, url, settings, now):
            self._value, self._now = float(url.partition("://")[2]), now

        def poll(self):
            time.sleep(0.02)
            return Wavelengths(np.array([self._now()]), np.full((1, 9), self._value))

        def close(self):
            pass
"""


@pytest.fixture
def installed(tmp_path):
    (info := tmp_path / "site/lab-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    (info.parent / "lab.py").write_text(textwrap.dedent(LAB))
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(info.parent), os.environ.get("PYTHONPATH")]))}


@pytest.mark.graph
@pytest.mark.usefixtures("ros_environment")
def test_a_packages_robot_and_driver_run_in_the_live_cell(installed, tmp_path):
    arguments = ["robot:=lab_arm", "fbg:=lab://1.55e-6", "camera:=external", "oct:=external", "--duration", 0.5]
    with LiveRun(tmp_path / "run", "teleop", *arguments, **installed) as run:
        assert run.finish() == 0, run.output
    bag = read_bag(tmp_path / "run/bag", "/fbg/wavelengths", "/robot/measured_js")
    assert set(bag["/fbg/wavelengths"][-1].wavelengths) == {1.55e-6}
    assert "slider_0" not in bag["/robot/measured_js"][-1].name
    assert json.loads((tmp_path / "run/metrics.json").read_text())["robot"] == "lab_arm"


def test_a_broken_entry_is_named_before_anything_starts(installed, tmp_path):
    result = eyecell("run", "--robot", "broken", "--out", tmp_path / "out", env=installed)
    assert result.stderr.startswith("error: cannot load lab:absent")
    assert not (tmp_path / "out").exists()


def test_a_package_cannot_replace_a_built_in_entry(installed, tmp_path):
    result = eyecell("run", "steady", "--robot", "hybrid", cwd=tmp_path, env=installed)
    assert "needs a handheld robot" in result.stderr
