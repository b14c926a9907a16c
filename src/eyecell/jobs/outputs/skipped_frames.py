"""Warnings about a job's frames, of which only the first few are shown."""

from collections.abc import Callable
from typing import TypeVar

from eyecell.errors import InputError

T = TypeVar("T")

MAX_WARNINGS = 10


class SkippedFrames:
    def __init__(self, warn: Callable[[str], None], rest: str = "more frames are skipped") -> None:
        """`rest` is the text that follows the number of warnings that were not shown."""
        self._warn, self._rest, self._count = warn, rest, 0

    def add(self, index: int, cause: InputError) -> None:
        self.note(f"frame {index} is skipped: {cause}")

    def note(self, text: str) -> None:
        self._count += 1
        if self._count <= MAX_WARNINGS:
            self._warn(text)

    def warn_of_rest(self) -> None:
        if self._count > MAX_WARNINGS:
            self._warn(f"{self._count - MAX_WARNINGS} {self._rest}")


def try_prepare(prepare: Callable[..., T], *inputs: object) -> T | InputError:
    """Returns `prepare(*inputs)`, or the InputError that is among the inputs or that it raises."""
    for item in inputs:
        if isinstance(item, InputError):
            return item
    try:
        return prepare(*inputs)
    except InputError as error:
        return error
