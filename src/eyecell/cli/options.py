"""The options that several commands share."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from eyecell.cell import CellSettings, load_settings
from eyecell.files.results import create_output
from eyecell.files.settings_file import parse_assignment

Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A cell file; see config/cell.yaml.")]
Changes = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting; repeatable.")]
Source = Annotated[Path, typer.Argument(metavar="INPUT", help="A video, a folder of images or a bag.")]
TopicName = Annotated[str, typer.Option(metavar="NAME", help="A bag's image topic, if it has several.")]
View = Annotated[bool, typer.Option("--view", help="Serve a live page on loopback, for a browser.")]
RobotName = Annotated[str | None, typer.Option(metavar="R", help="hybrid, sher, micron or a URDF file.")]
Seed = Annotated[str | None, typer.Option(metavar="N", help="The simulator's seed.")]
Remap = Annotated[list[str] | None, typer.Option(metavar="THEIRS:=OURS", help="Read a topic under the cell's name.")]
Start = Annotated[str | None, typer.Option(metavar="S", help="Begin this many seconds into the bag.")]
ToolFile = Annotated[str | None, typer.Option("--tool", metavar="FILE", help="A tool's calibration file.")]


@dataclass(frozen=True)
class Job:
    """The flags that every job takes."""

    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new or empty folder. By default, in runs/.")] = None
    move_aside: Annotated[bool, typer.Option("--move-aside", help="Rename earlier results in --out.")] = False
    config: Config = None
    changes: Changes = None

    def settings(self, options: Mapping[str, Any] | None = None) -> CellSettings:
        """Returns the job's settings. `options` are the command's own flags, by their keys, and override `--set`."""
        given = [(key, value) for key, value in (options or {}).items() if value is not None]
        return load_settings(self.config, [*map(parse_assignment, self.changes or []), *given])

    def create_output(self, name: str, settings: CellSettings) -> Path:
        return create_output(self.out, name, settings.to_yaml(), self.move_aside)


def with_job_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Returns the command as Typer is to see it: with the four flags of a `Job` in place of its argument `job`."""
    own, shared = dict(signature(command).parameters), signature(Job).parameters
    if not own.pop("job", None):
        return command

    @functools.wraps(command)
    def call(**arguments: Any) -> None:
        command(Job(**{key: arguments.pop(key) for key in shared}), **arguments)

    vars(call)["__signature__"] = Signature([*own.values(), *shared.values()])
    call.__annotations__ = command.__annotations__ | Job.__annotations__
    return call
