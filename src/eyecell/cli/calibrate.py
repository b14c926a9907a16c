"""`eyecell calibrate`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eyecell.cell import CellSettings
from eyecell.cli import console
from eyecell.cli.options import Job, ToolFile
from eyecell.errors import SettingsError
from eyecell.files.bags.layout import bag_files
from eyecell.files.tables import refuse_too_long
from eyecell.files.tool import load_tool
from eyecell.settings import override

if TYPE_CHECKING:
    from eyecell.geometry.registration import Registration

SUMMARY = "Fit a calibration to recorded measurements."


def tool(
    job: Job,
    loads: Annotated[Path, typer.Argument(metavar="LOADS.csv", help="Columns fx, fy, distance, w1 to w9, deflection.")],
    tool_file: ToolFile = None,
) -> None:
    """Fit a tool's matrices and stiffness to known loads. --tool gives its geometry."""
    refuse_too_long(loads)
    from eyecell.force.calibration import calibrate_tool
    from eyecell.jobs.calibrate_tool import read_loads, report_calibration

    settings = job.settings({"tool": tool_file})
    tool = load_tool(settings.tool)
    calibration = calibrate_tool(tool, read_loads(loads, tool))
    out = job.create_output("calibration", settings)
    console.show_results("Tool calibration", report_calibration(calibration, out, str(loads)), out)
    console.say(f"Tool: {out / 'tool.yaml'}")


def oct_(
    job: Job,
    places: Annotated[
        Path, typer.Argument(metavar="BAG|PLACES.csv", help="Columns tip_x, tip_y, tip_z, robot_x, robot_y, robot_z.")
    ],
) -> None:
    """Register the OCT scanner to the robot, from tracked tips."""
    if not bag_files(places):
        refuse_too_long(places)
    from eyecell.geometry.registration import register_oct
    from eyecell.jobs.calibrate_registration import read_oct_places

    settings = job.settings()
    _save(register_oct(*read_oct_places(places)), "oct_scanner", places, settings, job)


def microscope(
    job: Job,
    places: Annotated[Path, typer.Argument(metavar="PLACES.csv", help="Columns u, v, robot_x, robot_y, robot_z.")],
    size: Annotated[str, typer.Option(metavar="WIDTHxHEIGHT", help="The images' size in pixels.")],
) -> None:
    """Fit the microscope's scale and register it to the robot, from the tip's pixels near the focal plane."""
    refuse_too_long(places)
    from eyecell.geometry.registration import register_microscope
    from eyecell.jobs.calibrate_registration import read_image_places

    settings = job.settings()
    if not (sides := re.fullmatch(r"([1-9]\d{1,4})[x×]([1-9]\d{1,4})", size.lower())):
        raise SettingsError(f"--size is written as 800x608, not {size[:40]!r}")
    result = register_microscope(*read_image_places(places), (int(sides[1]), int(sides[2])), settings.microscope)
    override(settings.microscope, {"pixel_size": result.scale}, f"the fit to {places}")
    _save(result, "microscope", places, settings, job)


def _save(result: "Registration", section: str, source: Path, settings: CellSettings, job: Job) -> None:
    from eyecell.jobs.calibrate_registration import report_registration

    out = job.create_output("calibration", settings)
    console.show_results("Registration", report_registration(result, section, out, str(source)), out)
    console.say(f"Cell file: {out / 'cell.yaml'}")
