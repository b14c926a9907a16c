"""Removes the shared memory that is left over: Fast DDS's after a process is killed, and the tracer's after any run."""

import contextlib
import fcntl
import os
import re
import time
from collections import defaultdict
from pathlib import Path

FOLDER = Path("/dev/shm")
PART = re.compile(r"(?:sem\.)?(fast(?:dds|rtps)_(?:[0-9a-f]+|port\d+)|lttng-ust-wait-[\d-]+)(?:_el|_sl|_mutex)?")
"""Matches a segment or a port, its lock or its semaphore; or the page on which a process waits to be traced."""
SETUP_TIME = 0.05
"""Longer than another process takes from making a file to using it, s."""


def remove_abandoned() -> None:
    """Removes only this user's files, and only those that no process has locked or mapped."""
    if not (abandoned := _find_abandoned()):
        return
    time.sleep(SETUP_TIME)
    for path in abandoned & _find_abandoned():
        with contextlib.suppress(OSError):
            path.unlink()


def _find_abandoned() -> set[Path]:
    groups = defaultdict(list)
    for path in FOLDER.glob("*"):
        if found := PART.fullmatch(path.name):
            groups[found[1]].append(path)
    unlocked = {name: parts for name, parts in groups.items() if all(map(_is_ours_and_unlocked, parts))}
    mapped = _mapped() if unlocked else set()
    return {path for name, parts in unlocked.items() if name not in mapped for path in parts}


def _is_ours_and_unlocked(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.fstat(file.fileno()).st_uid == os.getuid()
    return False


def _mapped() -> set[str]:
    names: set[str] = set()
    for maps in Path("/proc").glob("[0-9]*/maps"):
        with contextlib.suppress(OSError):
            text = maps.read_text(errors="replace")
            names.update(re.findall(rf"{re.escape(str(FOLDER))}/(\S+)$", text, re.MULTILINE))
    return names
