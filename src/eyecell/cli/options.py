"""The options that every job takes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from eyecell.cell import CellSettings, load_settings
from eyecell.files.settings_file import parse_assignment

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="A new or empty folder. By default, one under runs/.")]
MoveAside = Annotated[bool, typer.Option("--move-aside", help="Rename earlier results in --out instead of refusing.")]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A cell file; see config/cell.yaml.")]
Changes = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. May be repeated.")
]
Source = Annotated[Path, typer.Argument(metavar="INPUT", help="A video, a folder of images or a bag.")]
TopicName = Annotated[str, typer.Option(metavar="NAME", help="A bag's image topic, if it has several.")]
View = Annotated[bool, typer.Option("--view", help="Serve a live page on loopback, for a browser.")]
RobotName = Annotated[str | None, typer.Option(metavar="R", help="hybrid, sher, micron or a URDF file.")]
Seed = Annotated[str | None, typer.Option(metavar="N", help="The simulator's seed.")]
ToolFile = Annotated[str | None, typer.Option("--tool", metavar="FILE", help="A tool's calibration file.")]


def resolve_settings(config: Path | None, changes: list[str] | None, options: Mapping[str, Any]) -> CellSettings:
    """Returns a command's settings. `options` are its own flags, by their keys, and override `--set`."""
    given = [(key, value) for key, value in options.items() if value is not None]
    return load_settings(config, [*map(parse_assignment, changes or []), *given])
