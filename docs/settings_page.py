"""Writes docs/settings.md from the settings classes. `make docs` runs it."""

import itertools
import json
from pathlib import Path

from eyecell.cell import CellSettings
from eyecell.settings import walk

INTRODUCTION = """\
# Settings

<!-- Written by `make docs` from the settings classes. -->

A key is the same everywhere. A scenario may change some defaults (`eyecell/cell/scenarios.py`).
Later sources win over earlier ones:

| Source | Example |
|---|---|
| A cell file, nested or dotted | `--config config/cell.yaml`, `config:=config/cell.yaml` |
| The command line | `--set sim.seed=3`, `--set "procedure.target=[1e-3, 0]"` |
| A launch argument | `sim.seed:=3` |
| A node's ROS parameter, read-only once it runs | `--ros-args -p settings:=cell.yaml -p sim.seed:=3` |

Units are SI. Files are YAML 1.2 of at most 256 KiB, in UTF-8 or in UTF-16 with a byte-order mark. A relative path
starts from the file that gives it. An unknown key or a bad value is an error. Each job saves its resolved settings as
`settings.yaml`, which can be given back to `--config`.
"""


def settings_page(settings: CellSettings) -> str:
    lines = [INTRODUCTION]
    for section, rows in itertools.groupby(
        walk(settings), lambda row: row[0].partition(".")[0] if "." in row[0] else "The cell"
    ):
        lines += [f"## {section}", "", "| Key | Default | Meaning |", "|---|---|---|"]
        lines += [f"| `{key}` | `{json.dumps(value)}` | {field.description} |" for key, value, field in rows]
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    Path(__file__).with_name("settings.md").write_text(settings_page(CellSettings()), encoding="utf-8")
