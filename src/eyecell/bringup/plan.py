"""Everything before a run starts, for both launchers.

`python -m eyecell.bringup.plan KEY=VALUE...` prints the plan as JSON. The launch files use it, because `ros2 launch`
runs in the system's Python, which need not have eyecell's libraries.
"""

import json
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from eyecell.bringup.graph import NodeSpec, describe_graph
from eyecell.bringup.interfaces import interface_environment
from eyecell.bringup.preflight import check_inputs
from eyecell.cell import CellSettings, load_settings
from eyecell.cell.loosened_limits import loosened_limits
from eyecell.errors import EyecellError
from eyecell.files.results import create_output
from eyecell.files.settings_file import parse_assignment


def plan_run(
    settings: CellSettings, out: Path | None, move_aside: bool, announce: Callable[[str], None]
) -> tuple[Path, list[NodeSpec]]:
    """Returns the output folder and the nodes to start. The folder is made last, so that a refusal leaves none."""
    check_inputs(settings)
    for sentence in [] if settings.replay.bag else loosened_limits(settings):
        announce(f"warning: {sentence}")
    environment = interface_environment(announce)
    out = create_output(out, "replay" if settings.replay.bag else settings.scenario, settings.to_yaml(), move_aside)
    return out, describe_graph(settings, out, environment)


def main(arguments: list[str]) -> None:
    try:
        given = dict(map(parse_assignment, arguments))
        config, out = (Path(given.pop(key)).expanduser() if key in given else None for key in ("config", "out"))
        settings = load_settings(config, given.items())
        folder, nodes = plan_run(settings, out, False, lambda text: print(text, file=sys.stderr))
        print(json.dumps({"out": str(folder), "nodes": [asdict(node) for node in nodes]}))
    except EyecellError as error:
        print(json.dumps({"error": str(error)}))


if __name__ == "__main__":
    main(sys.argv[1:])
