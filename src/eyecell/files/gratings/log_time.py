"""Converts the times in a log to seconds."""

import re

from eyecell.errors import InputError
from eyecell.files.tables import to_number

CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4})[ T_,]+)?"
    r"(?P<hour>\d{1,2})(?P<mark>[-:])(?P<minute>[0-5]\d)(?P=mark)(?P<second>[0-6]\d(?:[.,]\d+)?)"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|[-+]\d\d:?\d\d)?"
)
UNIT = re.compile(r"(?:^|[^a-z])(ms|us|µs|ns)(?:$|[^a-z])", re.IGNORECASE)
UNITS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
DAY = 86400.0


def is_clock_time(cell: str) -> bool:
    return CLOCK.fullmatch(cell) is not None


class LogClock:
    """Reads each row's time. A time of day counts from the first midnight, so the date format need not be known."""

    def __init__(self, column: int | None, name: str, rate: float) -> None:
        self.column, self._rate = column, rate
        unit = UNIT.search(name)
        self._unit = UNITS.get(unit[1].lower(), 1.0) if unit else 1.0
        self._count, self._days = 0, 0
        self._last: tuple[str | None, float] | None = None

    def read(self, cells: list[str]) -> float:
        if self.column is None:
            if not any(to_number(cell) is not None for cell in cells[:2]):
                raise InputError("it is not a sample")
            self._count += 1
            return (self._count - 1) / self._rate
        cell = "".join(cells[self.column : self.column + 1])
        if (number := to_number(cell)) is not None:
            return number * self._unit
        if not (match := CLOCK.fullmatch(cell)):
            raise InputError(f"{cell[:40]!r} is not a time")
        hour = int(match["hour"])
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"].lower() == "pm")
        seconds = 3600 * hour + 60 * int(match["minute"]) + float(match["second"].replace(",", "."))
        if self._last is not None:
            self._days += match["date"] != self._last[0] or seconds < self._last[1] - DAY / 2
        self._last = match["date"], seconds
        return DAY * self._days + seconds
