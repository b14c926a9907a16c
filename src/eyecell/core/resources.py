"""Where files are: those that ship with eyecell, and the user's."""

from pathlib import Path


def share_dir() -> Path:
    """The folder that holds config/, msg/ and srv/: inside an installed library, else the checkout's root."""
    library = Path(__file__).resolve().parents[1]
    installed = library / "share"
    return installed if installed.is_dir() else library.parents[1]


def expand_home(path: str) -> Path:
    """`~` and `~user`, where there is such a user. Otherwise the name stays as it is."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)
