"""What commands print. Markup is off, so that a file name is never taken for a style."""

import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table
from rich.text import Text

from eyecell.core.timing import Every
from eyecell.evaluation.scores.metrics import Metric

T = TypeVar("T")

PROGRESS_PERIOD = 3.0

results = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
notices = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


def say(text: str) -> None:
    results.print(text)


def warn(text: str) -> None:
    notices.print(f"warning: {_one_line(text)}", style="yellow")


def fail(text: str) -> None:
    notices.print(f"error: {_one_line(text)}", style="red")


def progress(items: Iterable[T], count: int, noun: str) -> Iterator[T]:
    """Yields the items, and shows a bar in a terminal or a line every few seconds. `count` is 0 if unknown."""
    if results.is_terminal:
        yield from track(items, noun, count or None, console=results, transient=True)
        return
    period = Every(PROGRESS_PERIOD)
    for index, item in enumerate(items):
        if period.due(time.monotonic()) and index:
            say(f"{index} of {count} {noun}" if count else f"{index} {noun}")
        yield item


def show_results(title: str, metrics: list[Metric], out: Path) -> None:
    targets = any(metric.target for metric in metrics)
    table = Table(title, "Measured", *(["Target", ""] if targets else []), box=box.SIMPLE_HEAD)
    for metric in metrics:
        verdict = Text(metric.verdict, "green" if metric.verdict == "met" else "bold red")
        cells: list[str | Text] = [metric.label, metric.shown, metric.target, verdict]
        table.add_row(*cells[: len(table.columns)])
    results.print(table)
    say(f"Report: {out / 'report.html'}")


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
