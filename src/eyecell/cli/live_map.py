"""`eyecell map`."""

from pathlib import Path
from typing import Annotated

import typer

from eyecell.bringup.services import call_service
from eyecell.cli import console

SUMMARY = "Save, load or reset the vessel map of a running cell."
MapFile = Annotated[Path, typer.Argument(metavar="FILE", help="A map, such as eye.npz.")]


def save(file: MapFile, overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.")] = False) -> None:
    """Write the map to a file."""
    request = {"path": str(file.absolute()), "overwrite": overwrite}
    call_service("/retina/save_map", "eyecell_ros/srv/SaveMap", request, console.say)
    console.say(f"Saved the map to {file}")


def load(file: MapFile) -> None:
    """Replace the map with a saved one. Frame `retina` becomes that map's."""
    call_service("/retina/load_map", "eyecell_ros/srv/LoadMap", {"path": str(file.absolute())}, console.say)
    console.say(f"Loaded the map from {file}")


def reset() -> None:
    """Forget the map. The next frame begins a new one."""
    call_service("/retina/reset_map", "std_srvs/srv/Trigger", {}, console.say)
    console.say("The map is reset")
