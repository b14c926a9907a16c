"""Where the files that ship with eyecell are."""

from pathlib import Path


def share_dir() -> Path:
    """The folder that holds config/, msg/ and srv/: inside an installed library, else the checkout's root."""
    library = Path(__file__).resolve().parent
    installed = library / "share"
    return installed if installed.is_dir() else library.parents[1]
