"""The size limits of a pose graph's file. They are separate so that a file is rejected before the solver loads."""

from pathlib import Path

from eyecell.errors import InputError
from eyecell.files.text import exceeds_lines

MAX_VERTICES, MAX_EDGES = 100_000, 300_000


def check_file(path: Path) -> None:
    for tag, limit, noun in (("edge", MAX_EDGES, "edges"), ("vertex", MAX_VERTICES, "vertices")):
        if exceeds_lines(path, limit, f"(?i:{tag})"):
            raise InputError(f"{path} has more than the limit of {limit} {noun}")
