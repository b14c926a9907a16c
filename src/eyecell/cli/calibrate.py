"""`eyecell calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from eyecell.cli.options import Changes, Config, MoveAside, Out, ToolFile, resolve_settings

app = typer.Typer(help="Fit a calibration to recorded measurements.", rich_markup_mode=None)


@app.command()
def tool(
    loads: Annotated[Path, typer.Argument(metavar="LOADS.csv", help="Columns fx, fy, distance, w1 to w9, deflection.")],
    tool_file: ToolFile = None,
    out: Out = None,
    move_aside: MoveAside = False,
    config: Config = None,
    changes: Changes = None,
) -> None:
    """Fit a tool's matrices and stiffness to known loads. --tool gives its geometry."""
    from eyecell.cli.fbg import calibrate_gratings

    calibrate_gratings(loads, resolve_settings(config, changes, {"tool": tool_file}), out, move_aside)
