"""Released import paths and names, which the table in moved_names.py keeps working."""

import importlib
from operator import attrgetter

import numpy as np
import pytest

from eyecell import moved_names
from support.clips import view


def find(name):
    module, _, path = name.partition(":")
    return attrgetter(path)(importlib.import_module(f"eyecell.{module}"))


def test_an_old_path_gives_the_very_module_of_the_new_one():
    for old, new in moved_names.MODULES.items():
        assert importlib.import_module(f"eyecell.{old}") is importlib.import_module(f"eyecell.{new}")


def test_an_old_name_gives_what_the_new_one_does():
    for old, new in moved_names.NAMES.items():
        if ":" not in new:
            new = old[: max(old.rfind("."), old.find(":")) + 1] + new
        if isinstance(find(old), property) and "lambda" in find(old).fget.__name__:
            continue  # An attribute of instances; the next test has one.
        assert find(old) is find(new)


def test_an_old_attribute_and_an_old_argument_still_work(robot):
    from eyecell.control.controller import RcmController
    from eyecell.control.settings import ControlSettings
    from eyecell.sim.shutter import Shutter

    controller = RcmController(ControlSettings(), robot)
    assert controller.lease is controller.procedure_watchdog
    shutter = Shutter(10, 0.0, 0.0, np.random.default_rng(0), darkroom=None)
    shutter.develop(0.0, lambda: "image")
    assert shutter.release(0.1) == "image"


def test_a_constant_that_the_source_no_longer_has_is_worked_out():
    from eyecell.bag_inputs import GIVES, NEEDS
    from eyecell.cell import PRESETS

    assert PRESETS["tracing"]["robot.name"] == "micron"
    assert (len(NEEDS["tip_detector"]), GIVES["tip_detector"].name) == (4, "/microscope/tip")


def test_a_function_that_the_source_no_longer_needs_still_works():
    from eyecell.control.soft_rcm import turn_for
    from eyecell.geometry.microscope import Microscope
    from eyecell.vision.settings import TipDetectorSettings
    from eyecell.vision.tip_detector import find_shaft_end, sight_tip
    from eyecell.vision.view import find_retina

    down, image = np.array([0.0, 0.0, -1.0]), view(np.eye(3))
    assert turn_for((0.02 * down, down), np.array([1e-3, 0, 0]), np.zeros(3)) == pytest.approx([0, -0.05, 0])
    assert find_retina(image).mean() > 0.8
    assert find_shaft_end(image) is sight_tip(image, Microscope(), TipDetectorSettings()) is None


def test_a_name_that_never_existed_is_an_ordinary_error():
    with pytest.raises(ImportError):
        from eyecell.cell import ABSENT  # noqa: F401
    with pytest.raises(ImportError):
        importlib.import_module("eyecell.offline.absent")
