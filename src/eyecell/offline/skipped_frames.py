"""Warnings about a job's unusable frames, of which only the first few are shown."""

from collections.abc import Callable

from eyecell.errors import InputError

MAX_WARNINGS = 10


class SkippedFrames:
    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn, self._count = warn, 0

    def add(self, index: int, cause: InputError) -> None:
        self._count += 1
        if self._count <= MAX_WARNINGS:
            self._warn(f"frame {index} is skipped: {cause}")

    def sum_up(self) -> None:
        if self._count > MAX_WARNINGS:
            self._warn(f"{self._count - MAX_WARNINGS} more frames are skipped")
