"""Starts `eyecell run` for a benchmark, and reads what its nodes use."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator

import psutil

from eyecell.bringup.domain import claim_domain

Usage = dict[str, tuple[float, float]]
"""Each node's CPU seconds and resident megabytes. Shared pages count in each."""


@contextlib.contextmanager
def start_run() -> Iterator[tuple[dict[str, str], Callable[[list[str]], psutil.Popen]]]:
    """The environment of a free domain, and what starts a run in it. The run is stopped with the block."""
    with claim_domain() as number:
        domain, runs = {"ROS_DOMAIN_ID": str(number)}, []

    def start(arguments: list[str]) -> psutil.Popen:
        command = [sys.executable, "-m", "eyecell", "run", *arguments]
        runs.append(psutil.Popen(command, env=os.environ | domain, stdout=subprocess.DEVNULL))
        return runs[-1]

    try:
        yield domain, start
    finally:
        for run in runs:
            with contextlib.suppress(psutil.Error):
                run.kill()


def node_usage(run: psutil.Popen) -> Usage:
    usage = {}
    with contextlib.suppress(psutil.Error):
        for process in run.children():
            with contextlib.suppress(psutil.Error, IndexError):
                usage[process.cmdline()[3]] = sum(process.cpu_times()[:2]), process.memory_info().rss / 1e6
    return usage
