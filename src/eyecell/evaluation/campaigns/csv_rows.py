"""Writes a campaign's rows as they come, so that one that is stopped keeps them."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path

FORMULA_STARTS = ("=", "+", "-", "@")


class CsvRows:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._columns: list[str] = []
        self._rows: list[Mapping[str, object]] = []
        path.write_bytes(b"")

    def add(self, row: Mapping[str, object]) -> None:
        """Appends a row. One that has a new column makes the file be written again."""
        self._rows.append(row)
        if row.keys() <= set(self._columns):
            self._write("a", [map(row.get, self._columns)])
            return
        self._columns = list(dict.fromkeys([*row, *self._columns]))
        self._write("w", [self._columns, *(map(earlier.get, self._columns) for earlier in self._rows)])

    def _write(self, mode: str, lines: Iterable[Iterable[object]]) -> None:
        with self._path.open(mode, newline="", encoding="utf-8", errors="replace") as file:
            csv.writer(file, lineterminator="\n").writerows(map(_as_cell, line) for line in lines)


def _as_cell(value: object) -> object:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return value
    text = value.replace("\r", " ")  # The writer does not quote it, and a spreadsheet starts a row there.
    return f"'{text}" if text.lstrip().startswith(FORMULA_STARTS) else text
