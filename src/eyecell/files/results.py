"""Creates a job's output folder. Earlier results are never replaced."""

import contextlib
import itertools
from datetime import datetime
from pathlib import Path

from eyecell.errors import OutputError

SETTINGS_FILE = "settings.yaml"
BAG_FOLDER = "bag"


def create_output(out: Path | None, job: str, settings_yaml: str, move_aside: bool = False) -> Path:
    """Creates and returns `out`, or a new folder under runs/, with the resolved settings written into it."""
    try:
        if out is None:
            out = _create_unique(Path("runs", f"{job}-{datetime.now():%Y%m%d-%H%M%S}"))
        elif out.is_dir() and any(out.iterdir()):
            if not move_aside or not (out / SETTINGS_FILE).exists():
                advice = "choose another folder" + ("" if move_aside else ", or add --move-aside")
                raise OutputError(f"{out} is not empty; {advice}")
            earlier = datetime.fromtimestamp((out / SETTINGS_FILE).stat().st_mtime)
            out.absolute().rename(_create_unique(Path(f"{out.absolute()}-{earlier:%Y%m%d-%H%M%S}")))
        out.mkdir(parents=True, exist_ok=True)
        with (out / SETTINGS_FILE).open("x", encoding="utf-8") as file:
            file.write(settings_yaml)
    except OSError as error:
        raise OutputError(f"cannot write to {out}: {error.strerror}") from None
    return out


def _create_unique(path: Path) -> Path:
    """Creates an empty folder at `path`, or at `path-2` and so on, so that no other job can use the same one."""
    for number in itertools.count(1):
        candidate = path if number == 1 else Path(f"{path}-{number}")
        with contextlib.suppress(FileExistsError):
            candidate.mkdir(parents=True)
            break
    return candidate
