"""The script that each scenario runs."""

import numpy as np

from eyecell.cell import CellSettings
from eyecell.errors import SettingsError
from eyecell.files.tool import load_tool
from eyecell.procedures.injection import HANDHELD_PRELOAD, PRELOAD, Injection
from eyecell.procedures.photocoagulation import Photocoagulation
from eyecell.procedures.pivot import PivotSweep
from eyecell.procedures.sclera import ScleraTrial
from eyecell.procedures.script import Script
from eyecell.procedures.site import Site
from eyecell.procedures.steady import SteadyHold
from eyecell.procedures.tracing import Tracing
from eyecell.registry import resolve


def create_script(settings: CellSettings) -> Script:
    """Returns the scenario's script. In `teleop` that is the injection, for a procedure node that a user starts."""
    create = create_injection if settings.scenario == "teleop" else resolve(settings.chosen_scenario.script)
    if create is None:
        raise SettingsError(f"the scenario {settings.scenario} has no script")
    return create(settings)


def site_of(settings: CellSettings) -> Site:
    guard, lens = settings.rcm_controller.guard, settings.microscope.camera_pose()[:3, 3]
    simulated, focal_height = settings.devices.arm == "sim", settings.microscope.position[2]
    return Site(lens, np.array(guard.eye_centre), guard.eye_radius, simulated, focal_height, settings.has_wide_camera)


def create_injection(settings: CellSettings) -> Script:
    handheld = settings.robot.name == "micron"
    return Injection(settings.procedure, site_of(settings), HANDHELD_PRELOAD if handheld else PRELOAD, handheld)


def create_tracing(settings: CellSettings) -> Script:
    return Tracing(settings.procedure, settings.tracing, site_of(settings))


def create_photocoagulation(settings: CellSettings) -> Script:
    return Photocoagulation(settings.procedure, settings.laser, site_of(settings))


def create_pivot_sweep(settings: CellSettings) -> Script:
    return PivotSweep(settings.pivot, settings.procedure, load_tool(settings.tool).shaft.length, settings.sweep_angle)


def create_steady_hold(settings: CellSettings) -> Script:
    return SteadyHold(settings.procedure)


def create_sclera_trial(settings: CellSettings) -> Script:
    return ScleraTrial(settings.procedure)
