"""Reads users' tables, as instruments and spreadsheets save them, and writes the jobs' own."""

import csv
import itertools
import re
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eyecell.errors import InputError
from eyecell.files.text import exceeds_lines, read_lines

DELIMITERS = ("\t", ";", "|", ",")
LOOK_AHEAD = 400
"""The number of lines that are read to find the delimiter. An instrument's preamble may have a hundred."""
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
GROUPED = re.compile(r"[-+]?\d{1,3}(?P<mark>[,.' ])\d{3}((?P=mark)\d{3})*(?!(?P=mark))[.,]\d+")
"""A number with a thousands separator and a different decimal mark, so that neither is ambiguous."""
COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")
"""The start of a comment row. A spreadsheet's error, such as #DIV/0!, is invalid data and not a comment."""
MAX_ROWS = 1_000_000
"""The most rows in a table that is read into memory."""

Units = Mapping[str, float]
"""Each unit's size in SI, by its name in lower case. The empty name is the default."""
LENGTH = {"": 1.0, "m": 1.0, "mm": 1e-3, "um": 1e-6, "µm": 1e-6}
Row = tuple[int, list[str]]
"""A line's number from 1, and its cells."""


def read_rows(path: Path) -> Iterator[Row]:
    """Yields the rows, without blank lines, spaces around cells, and empty cells at the end."""
    lines = read_lines(path)
    head = list(itertools.islice(lines, LOOK_AHEAD))
    delimiter = _delimiter([line for line in head if line.strip()][-20:])
    for number, line in enumerate(itertools.chain(head, lines), start=1):
        line = line.replace("\N{NO-BREAK SPACE}", " ").replace("\N{NARROW NO-BREAK SPACE}", " ")
        if not delimiter:
            cells = line.split()
        elif '"' in line:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = line.split(delimiter)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def to_number(cell: str) -> float | None:
    """Returns the cell's finite number, or None. A comma inside a cell is a decimal mark."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    if not NUMBER.fullmatch(cell):
        if not (grouped := GROUPED.fullmatch(cell)):
            return None
        cell = cell.replace(grouped["mark"], "")
    value = float(cell.replace(",", "."))
    return value if abs(value) < 1e300 else None


def require_number(cell: str, path: Path, line: int, column: str) -> float:
    if (value := to_number(cell)) is None:
        raise InputError(f"{path}, line {line}: {column} is {cell[:40]!r}, which is not a number")
    return value


def as_text(name: str) -> str:
    """Escapes a user's text for a CSV cell, so that no spreadsheet runs it as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def _delimiter(lines: list[str]) -> str:
    """Returns the first of DELIMITERS that most lines contain outside quotes, or "" for white space."""
    bare = [re.sub(r'"[^"]*"', "", line).strip(" \n") for line in lines]
    counts = {mark: sum(mark in line for line in bare) for mark in DELIMITERS}
    return next((mark for mark in DELIMITERS if counts[mark] and 2 * counts[mark] > max(counts.values())), "")


def refuse_too_long(path: Path) -> None:
    """Raises InputError if the file has too many rows. It parses nothing, so it can run before slow imports."""
    if exceeds_lines(path, MAX_ROWS + LOOK_AHEAD, r'"?[-+.\d]'):
        raise _too_long(path)


def _too_long(path: Path) -> InputError:
    return InputError(f"{path} has more than the limit of {MAX_ROWS} rows")


def read_named_columns(
    path: Path, required: Mapping[str, Units], optional: Mapping[str, Units], may_be_empty: Container[str] = ()
) -> tuple[list[int], dict[str, NDArray[np.float64]]]:
    """Returns each row's line number, and the columns in SI. A heading may end in a unit: `fx_mN` or `fx (mN)`.

    Rows above the headings and other columns are ignored. An optional cell that is empty, or has no column, is NaN,
    as is an empty or NaN one under a heading in `may_be_empty`.
    """
    refuse_too_long(path)
    rows, units = read_rows(path), {**required, **optional}
    columns: dict[str, tuple[int, str]] = {}
    for _, header in itertools.islice(rows, LOOK_AHEAD):
        found = _find_columns(header, units)
        columns = max(columns, found, key=len)
        if found.keys() >= required.keys():
            break
    else:
        raise InputError(f"{path} has no column headed {', '.join(name for name in required if name not in columns)}")
    if unknown := [name for name, (_, unit) in columns.items() if unit not in units[name]]:
        known = ", ".join(filter(None, units[unknown[0]]))
        raise InputError(f"{path}: the unit of {header[columns[unknown[0]][0]][:40]!r} is not one of {known}")
    lines: list[int] = []
    table = []
    for line, cells in (row for row in rows if row[1] != header and not COMMENT.match(row[1][0])):
        if len(lines) == MAX_ROWS:
            raise _too_long(path)
        if len(cells) > len(header):
            raise InputError(f"{path}, line {line}: {len(cells)} cells under {len(header)} headings")
        texts = {name: "".join(cells[index : index + 1]) for name, (index, _) in columns.items()}
        texts |= {name: "" for name, text in texts.items() if name in may_be_empty and text.lower() == "nan"}
        lines.append(line)
        table.append([
            require_number(texts[name], path, line, name) * units[name][columns[name][1]]
            if (name in required and name not in may_be_empty) or texts.get(name) else np.nan
            for name in units
        ])  # fmt: skip
    return lines, dict(zip(units, np.reshape(table, (-1, len(units))).T, strict=True))


def _find_columns(header: list[str], names: Mapping[str, Units]) -> dict[str, tuple[int, str]]:
    """Returns each name's column index, and the unit in its heading."""
    found: dict[str, tuple[int, str]] = {}
    for index, heading in enumerate(header):
        for name in names:
            pattern = rf"#? ?{name.replace('_', '[ _]')}(?:[ _/]*[(\[]?(?<![a-z0-9])([a-zµ]{{1,3}})[)\]]?)?"
            if match := re.fullmatch(pattern, heading.lower()):
                found.setdefault(name, (index, match[1] or ""))
    return found


@contextmanager
def open_table(path: Path, columns: Iterable[str], flush_rows: bool = False) -> Iterator[Any]:
    """Creates a CSV file with its header, and provides a `csv.writer`. `flush_rows` writes each row at once."""
    with path.open("w", newline="", encoding="utf-8", errors="replace", buffering=1 if flush_rows else -1) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        yield writer
