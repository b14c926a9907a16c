"""The script that each scenario runs."""

from eyecell.cell import CellSettings
from eyecell.procedures.injection import Injection
from eyecell.procedures.pivot import PivotSweep
from eyecell.procedures.sclera import ScleraTrial
from eyecell.procedures.script import Script
from eyecell.procedures.steady import SteadyHold
from eyecell.tool import load_tool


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
    return Injection(settings.procedure)
