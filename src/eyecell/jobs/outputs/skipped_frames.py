"""Warnings about a job's frames, of which only the first few are shown."""

from collections.abc import Callable

from eyecell.errors import InputError

MAX_WARNINGS = 10


class SkippedFrames:
    def __init__(self, warn: Callable[[str], None], rest: str = "more frames are skipped") -> None:
        """`rest` follows the number of those that are not shown."""
        self._warn, self._rest, self._count = warn, rest, 0

    def add(self, index: int, cause: InputError) -> None:
        self.note(f"frame {index} is skipped: {cause}")

    def note(self, text: str) -> None:
        self._count += 1
        if self._count <= MAX_WARNINGS:
            self._warn(text)

    def sum_up(self) -> None:
        if self._count > MAX_WARNINGS:
            self._warn(f"{self._count - MAX_WARNINGS} {self._rest}")
