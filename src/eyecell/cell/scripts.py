"""The script that each scenario runs."""

import numpy as np

from eyecell.cell import CellSettings
from eyecell.files.tool import load_tool
from eyecell.procedures.injection import Injection
from eyecell.procedures.photocoagulation import Photocoagulation
from eyecell.procedures.pivot import PivotSweep
from eyecell.procedures.sclera import ScleraTrial
from eyecell.procedures.script import Script
from eyecell.procedures.site import Site
from eyecell.procedures.steady import SteadyHold
from eyecell.procedures.tracing import Tracing


def create_script(settings: CellSettings) -> Script:
    """`teleop` has none of its own, so a procedure node that is started in it runs the injection."""
    if settings.scenario == "pivot":
        return PivotSweep(
            settings.pivot, settings.procedure, load_tool(settings.tool).shaft.length, settings.sweep_angle
        )
    if settings.scenario == "steady":
        return SteadyHold(settings.procedure)
    if settings.scenario == "sclera":
        return ScleraTrial(settings.procedure)
    guard = settings.rcm_controller.guard
    lens, simulated = settings.microscope.camera_pose()[:3, 3], settings.devices.arm == "sim"
    site = Site(lens, np.array(guard.eye_centre), guard.eye_radius, simulated)
    if settings.scenario == "tracing":
        return Tracing(settings.procedure, settings.tracing, site)
    if settings.scenario == "photocoagulation":
        return Photocoagulation(settings.procedure, settings.laser, site)
    return Injection(settings.procedure, site)
