"""How soon a command refuses an input that is past its limit, under a cap of 2 GB, beside `eyecell --version`."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.oversized import CAP, write_oversized


def timed(arguments: list[str], folder: str) -> tuple[float, str]:
    """The median of three."""
    times = []
    for _ in range(3):
        start = time.monotonic()
        result = subprocess.run(
            [sys.executable, "-m", "eyecell", *arguments],
            cwd=folder,
            capture_output=True,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
        )
        times.append(time.monotonic() - start)
    return sorted(times)[1], result.stderr.strip()


with tempfile.TemporaryDirectory() as folder:
    for name, arguments in {"--version": ["--version"], **write_oversized(Path(folder))}.items():
        seconds, error = timed(arguments, folder)
        print(f"{name:16} {seconds:4.2f} s  {error[:100]}")
