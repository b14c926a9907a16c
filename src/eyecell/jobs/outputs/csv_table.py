"""Writes CSV files in the one dialect that all jobs use."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def open_table(path: Path, columns: Iterable[str]) -> Iterator[Any]:
    """Creates the file with its header row, and provides a `csv.writer` for a `with` block."""
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        yield writer
