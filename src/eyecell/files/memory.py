"""A few numbers that a node keeps across a restart, such as the pivot or the tare."""

import hashlib
import json
import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from eyecell.geometry.spatial import Array

FORMAT_VERSION = 1
LIFETIME = 12 * 3600.0
"""The age at which a file is from an earlier operation, and is not read, s."""


class Memory:
    """One array in a JSON file, or without a `path` in this object alone. A file that fails is a warning."""

    def __init__(self, path: Path | None = None, warn: Callable[[str], None] = lambda _: None) -> None:
        self._path, self._warn = path, warn
        self._values: Array | None = None

    def recall(self, shape: tuple[int, ...]) -> Array | None:
        if self._values is None and self._path is not None:
            try:
                self._values = _read(self._path, shape)
            except (OSError, ValueError, KeyError, TypeError) as error:
                self._warn(f"{self._path} cannot be read, so nothing is known from before the restart: {error}")
        return self._values

    def store(self, values: Array | None) -> None:
        """Replaces what is stored. None forgets it."""
        self._values = values
        try:
            if self._path is not None:
                _write(self._path, values)
        except OSError as error:
            self._warn(f"{self._path} cannot be written, so a restart would lose it: {error.strerror}")


def path_for_device(name: str, device: str) -> Path:
    """Returns a file in the user's state folder, which outlives the run. `device` is any text that identifies it."""
    folder = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "eyecell"
    return folder / f"{name}-{hashlib.sha256(device.encode()).hexdigest()[:12]}.json"


def _read(path: Path, shape: tuple[int, ...]) -> Array | None:
    if not path.exists() or time.time() - path.stat().st_mtime > LIFETIME:
        return None
    content = json.loads(path.read_bytes())
    if content["version"] != FORMAT_VERSION:
        raise ValueError(f"it has format version {content['version']!r}, and this eyecell reads {FORMAT_VERSION}")
    values = np.array(content["values"], float)
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError("its values are damaged")
    return values


def _write(path: Path, values: Array | None) -> None:
    if values is None:
        path.unlink(missing_ok=True)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".tmp")  # A node that is killed while it writes leaves the old file whole.
    draft.write_text(json.dumps({"version": FORMAT_VERSION, "values": values.tolist()}), encoding="utf-8")
    draft.replace(path)
