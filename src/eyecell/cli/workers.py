"""Spreads independent runs over the cores."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from eyecell.core.threads import use_one_thread

T = TypeVar("T")
R = TypeVar("R")


def map_over_cores(work: Callable[[T], R], tasks: Sequence[T], jobs: int) -> Iterator[R]:
    """Yields the results in order. It runs `jobs` at a time, or for 0 one a core. Only this process gets Ctrl-C."""
    jobs = min(jobs or len(os.sched_getaffinity(0)), len(tasks))
    use_one_thread()
    with multiprocessing.get_context("spawn").Pool(jobs, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        yield from pool.imap(work, tasks)
