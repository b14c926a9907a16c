"""Finds the files that are installed with eyecell, and expands the user's paths."""

from pathlib import Path


def share_dir() -> Path:
    """Returns the folder that holds config/, msg/ and srv/: inside an installed library, or the checkout's root."""
    library = Path(__file__).resolve().parents[1]
    installed = library / "share"
    return installed if installed.is_dir() else library.parents[1]


def expand_home(path: str) -> Path:
    """Expands `~` and `~user`. If there is no such user, it returns the path unchanged."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)
