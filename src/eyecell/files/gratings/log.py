"""Reads interrogator logs: ENLIGHT's exports of peaks and of sensors, and plain tables of wavelengths."""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eyecell.errors import InputError
from eyecell.files.gratings.log_time import LogClock, is_clock_time
from eyecell.files.gratings.peaks import Windows, by_channel
from eyecell.files.tables import Row, read_rows, to_number
from eyecell.files.tool import GRATINGS, Gratings
from eyecell.signals import Wavelengths

BAND = (700.0, 1700.0)
"""The range of numbers that count as wavelengths, nm. Values in metres are recognised too."""
PREAMBLE, SAMPLE_ROWS, BATCH = 400, 200, 1000
"""The most rows before the data, the rows that are used to recognise the columns, and the rows in a batch."""
MAX_WARNINGS = 5
STAMPED_LINE = re.compile(r"(\d{1,2}[-:]\d\d[-:]\d\d(?:[.,]\d+)?):\s*(.*)")
TIME_NAME = re.compile(r"time|stamp|date|^t\b|^t_|^sec|zeit|temps", re.IGNORECASE)
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "inf", "-inf"}

Reader = Callable[[list[str]], list[float]]


@dataclass(frozen=True)
class Recording:
    names: list[str]
    batches: Iterator[Wavelengths]


def open_log(path: Path, gratings: Gratings | None, rate: float, warn: Callable[[str], None]) -> Recording:
    """Opens a log. With `gratings`, the columns are the tool's nine. A log without times is sampled at `rate`, Hz."""
    rows = (_split_stamp(row) for row in read_rows(path))
    header, first = _find_data(rows, path)
    sample = [first, *(row for row in itertools.islice(rows, SAMPLE_ROWS) if _is_data(row[1]) or row[1] != header)]
    cells = [row for _, row in sample if _is_data(row)]
    clock = LogClock(*_time_column(header, cells), rate)
    if clock.column is None:
        warn(f"{path} has no times, so its samples are taken to be {rate:g} a second")
    is_channel = re.compile(r"#?\s*CH\s*\d+", re.IGNORECASE).fullmatch
    if counts := [index for index, name in enumerate(header) if is_channel(name) and _are_counts(cells, index)]:
        names, read = _peaks_reader(cells, counts, gratings)
    else:
        names, read = _columns_reader(header, cells, clock.column, gratings, lambda text: warn(f"{path}: {text}"))
    return Recording(names, _batches(itertools.chain(sample, rows), header, clock, read, path, warn))


def _split_stamp(row: Row) -> Row:
    """Splits a first cell of the form `HH-MM-SS.ffffff: w1` into two cells."""
    line, cells = row
    match = STAMPED_LINE.fullmatch(cells[0])
    return (line, [match[1], *filter(None, [match[2]]), *cells[1:]]) if match else row


def _wavelength(cell: str) -> float:
    """Returns the cell's wavelength in metres, or NaN."""
    value = to_number(cell) or math.nan
    value = value if value > 1 else value * 1e9
    return value / 1e9 if BAND[0] < value < BAND[1] else math.nan


def _is_data(cells: list[str]) -> bool:
    """Returns whether a row is data. A preamble has wavelengths too, but each is beside a word."""
    numbers = sum(to_number(cell) is not None or is_clock_time(cell) for cell in cells)
    valid_start = to_number(cells[0]) is not None or is_clock_time(cells[0]) or cells[0].lower() in MISSING
    has_wavelength = any(not math.isnan(_wavelength(cell)) for cell in cells)
    return (valid_start or numbers > 2) and (has_wavelength or (is_clock_time(cells[0]) and numbers == len(cells) > 1))


def _find_data(rows: Iterator[Row], path: Path) -> tuple[list[str], Row]:
    """Returns the header and the first data row. The header is ENLIGHT's `Timestamp` row, or the last row of words."""
    header: list[str] = []
    for line, cells in itertools.islice(rows, PREAMBLE):
        # ENLIGHT's first line is the length of its preamble.
        if _is_data(cells) and (len(cells) > 1 or line > 1 or "." in cells[0]):
            return header, (line, cells)
        if cells[0] == "Timestamp" or (header[:1] != ["Timestamp"] and (len(cells) >= len(header) or len(cells) > 2)):
            header = cells
    raise InputError(f"{path} has no row of wavelengths, from {BAND[0]:g} to {BAND[1]:g} nm, in its first {PREAMBLE}")


def _time_column(header: list[str], rows: list[list[str]]) -> tuple[int | None, str]:
    """Returns the index and the name of the time column, or None and "" if there is none."""
    first = rows[0]
    clocks = [index for index, cell in enumerate(first) if is_clock_time(cell)]
    numeric = [index for index, cell in enumerate(first[: len(header)]) if to_number(cell) is not None]
    named = [index for index in numeric if TIME_NAME.search(header[index])]
    if clocks or named:
        index = (clocks or named)[0]
        return index, "".join(header[index : index + 1])
    values = np.array([np.nan if (value := to_number(row[0])) is None else value for row in rows])
    steps = np.diff(values)
    is_counter = len(values) > 1 and (steps == 1).all()
    # A time of 1500 s looks like a wavelength, but rises steadily.
    steady = len(values) > 20 and (steps > 0).all() and np.std(steps) < 0.5 * np.mean(steps)
    looks_like_time = math.isnan(_wavelength(first[0])) or (steady and len(first) == GRATINGS + 1)
    is_time = looks_like_time and not is_counter and len(first) > 1 and np.isfinite(values[0])
    return (0, "") if is_time else (None, "")


def _are_counts(rows: list[list[str]], column: int) -> bool:
    return all(row[column].isdecimal() for row in rows if len(row) > column)


def _peaks_reader(rows: list[list[str]], columns: list[int], gratings: Gratings | None) -> tuple[list[str], Reader]:
    """Returns the column names and a row parser for ENLIGHT's peaks: each channel's count, then all the wavelengths."""

    def peaks(cells: list[str]) -> list[np.ndarray]:
        count_cells, values = cells[columns[0] : columns[-1] + 1], cells[columns[-1] + 1 :]
        counts = [int(cell) if cell.isdecimal() and len(cell) < 6 else -1 for cell in count_cells]
        if len(counts) != len(columns) or min(counts) < 0 or len(values) not in (sum(counts), 2 * sum(counts)):
            raise InputError("its counts do not fit its wavelengths")
        # An export may also list each peak's power level, which is not a wavelength.
        found = np.array([_wavelength(cell) for cell in values])
        return by_channel(found if len(found) == sum(counts) else found[np.isfinite(found)], counts)

    def peaks_or_empty(cells: list[str]) -> list[np.ndarray]:
        try:
            return peaks(cells)
        except InputError:
            return []

    windows = Windows.of_tool(gratings) if gratings else Windows.of_samples([peaks_or_empty(cells) for cells in rows])
    return windows.names, lambda cells: windows.assign(peaks(cells))


def _columns_reader(
    header: list[str], rows: list[list[str]], time: int | None, gratings: Gratings | None, warn: Callable[[str], None]
) -> tuple[list[str], Reader]:
    """Returns the column names and a row parser for a table with one column for each grating."""
    widths = [len(row) for row in rows]
    width = max(set(widths), key=lambda count: (widths.count(count), count))
    table = np.array([[_wavelength(cell) for cell in row] for row in rows if len(row) == width])
    columns = [index for index in range(width) if index != time and np.isfinite(table[:, index]).mean() > 0.25]
    names = header if len(header) == width else [""] * width
    if others := [names[index] or f"column {index + 1}" for index in range(width) if index not in (*columns, time)]:
        warn(f"no wavelengths in {', '.join(others)[:200]}, which is left out")
    typical = dict(zip(columns, np.nanmedian(table[:, columns], axis=0).tolist(), strict=True))
    if gratings:
        limits, labels = _match_columns(typical, gratings), Windows.of_tool(gratings).names
    else:
        limits = [(index, typical[index], 10e-9) for index in columns]
        labels = [names[index] or f"grating_{number}" for number, index in enumerate(columns, start=1)]
    nominal = np.array([centre for _, centre, _ in limits])

    def read(cells: list[str]) -> list[float]:
        if len(cells) > width:
            raise InputError(f"it has {len(cells)} cells, where most rows have {width}")
        present = (cells[index] for index in columns if index < len(cells))
        if bad := [cell for cell in present if cell.lower() not in MISSING and to_number(cell) is None]:
            raise InputError(f"{bad[0][:40]!r} is not a number")
        values = np.array([_wavelength(cells[index]) if index < len(cells) else math.nan for index, _, _ in limits])
        outside = np.abs(values - nominal) > [window for _, _, window in limits]
        # A short row either ends in empty cells, or has lost a peak, which shifts the rest. The values show which.
        if len(cells) < width and (outside.any() or (np.abs(values - nominal) > 3e-9).any() or not header):
            raise InputError(f"it has {len(cells)} cells, where most rows have {width}")
        return np.where(outside, np.nan, values).tolist()

    return labels, read


def _match_columns(typical: dict[int, float], gratings: Gratings) -> list[tuple[int, float, float]]:
    """Gives each grating the first free column in its window, so columns may be ordered by fibre or by zone."""
    limits: list[tuple[int, float, float]] = []
    for _, nominal, window in Windows.of_tool(gratings).gratings:
        taken = [index for index, _, _ in limits]
        near = [index for index, value in typical.items() if index not in taken and abs(value - nominal) <= window]
        if not near:
            shown = ", ".join(f"{1e9 * value:.1f}" for value in typical.values())[:200]
            raise InputError(f"the tool has a grating at {1e9 * nominal:.1f} nm with no column in the log: {shown}")
        limits.append((near[0], nominal, window))
    return limits


def _batches(
    rows: Iterator[Row], header: list[str], clock: LogClock, read: Reader, path: Path, warn: Callable[[str], None]
) -> Iterator[Wavelengths]:
    """Yields batches of samples. A row with unreadable values becomes NaN, and a row without a time is left out."""
    faults, count = 0, 0
    while chunk := list(itertools.islice(rows, BATCH)):
        stamps, values = [], []
        for line, cells in chunk:
            try:
                if cells != header:
                    stamps.append(clock.read(cells))
                    values.append(read(cells))
                    count = len(values[-1])
            except InputError as error:
                values += [[]] * (len(stamps) - len(values))
                if (faults := faults + 1) <= MAX_WARNINGS:
                    warn(f"{path}, line {line} is not read: {error}")
        if stamps and count:
            yield Wavelengths(np.array(stamps), np.array([row or [math.nan] * count for row in values]))
    if faults > MAX_WARNINGS:
        warn(f"{path}: {faults} lines in all are not read")
